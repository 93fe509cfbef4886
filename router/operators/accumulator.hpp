#pragma once

#include <unordered_set>

#include "planner/binding/query.hpp"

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

}  // namespace csqld
