#pragma once

#include <unordered_map>
#include <unordered_set>

#include "planner/cost/known_groups.hpp"
#include "router/operators/reader.hpp"

namespace csqld {

// The running state of one aggregate in one group.
class Accumulator {
 public:
  // Each returns how many more bytes the accumulator now holds.
  std::size_t add(const Aggregate& aggregate, const Value& value);
  std::size_t add_share(const Aggregate& aggregate, const Value& share);
  // Throws if a sum is out of range.
  Value result(const Aggregate& aggregate) const;

 private:
  __extension__ using WideInteger = __int128;

  void add_number(const Value& number);

  std::size_t count_ = 0;
  Value extreme_;
  WideInteger integers_ = 0;
  // What rounding lost is kept too, so that the order in which pages arrive does not show in the sum.
  long double reals_ = 0;
  long double lost_ = 0;
  bool has_reals_ = false;
  std::unique_ptr<std::unordered_set<Value, ValueHash>> seen_;
};

// Groups rows as they come, in memory that follows the number of groups.
class Aggregator {
 public:
  Aggregator(Execution& execution, const Grouping& grouping);

  void add(const Rows& rows);
  void add(const std::vector<PartialGroup>& groups);
  // One row for each group that passes HAVING, with the least distance of its rows.
  Rows finish();

 private:
  struct Group {
    std::vector<Accumulator> accumulators;
    Value distance;
  };
  struct KeysHash {
    std::size_t operator()(const std::vector<Value>& keys) const;
  };

  Group& group_of(const std::vector<Value>& keys);

  const Grouping& grouping_;
  std::unordered_map<std::vector<Value>, Group, KeysHash> groups_;
  MemoryCharge charge_;
};

// The groups of a filter query's first grouping. Collections that statistics or a count answer are not read.
Task<Rows> read_groups(Reader& reader);

}  // namespace csqld
