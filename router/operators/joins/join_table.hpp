#pragma once

#include <unordered_map>
#include <unordered_set>

#include "router/operators/operator.hpp"

namespace csqld {

// What has been read of one child of a Join, by key. Every kind of join reads its child through one.
class JoinTable {
 public:
  using Keys = std::unordered_set<Value, ValueHash>;
  using Matches = std::vector<std::vector<Value>>;

  // The plans that it runs become children of `node`, before `place`.
  JoinTable(JoinUse& use, Plan& node, const std::list<Plan>::iterator& place, RunContext context);
  JoinTable(const JoinTable&) = delete;
  JoinTable& operator=(const JoinTable&) = delete;
  ~JoinTable() { release(by_key_, charge_); }

  JoinUse& use() const { return use_; }
  // It has the whole child.
  bool is_complete() const { return is_complete_; }
  bool knows(const Value& key) const { return is_complete_ || probed_.contains(key); }
  // Whether it takes up its share of the memory.
  bool is_full() const { return charge_.bytes() > share_; }
  bool is_large() const { return charge_.bytes() > (std::size_t{1} << 18U); }

  Task<> read_whole();
  // Gives up if the child has more rows than that, or more than its share of the memory.
  Task<> read_if_few(std::size_t few);
  // Reads the rows with these keys, which it does not know yet. False if it may give up and they are too
  // large.
  Task<bool> probe(Keys keys, bool may_give_up);
  void forget();

  // In a repeatable order. Null if there are none.
  const Matches* find(const Value& key) const;
  std::size_t size() const { return by_key_.size(); }
  // Of the keys that have rows: the values of one of their parts.
  ValueSet found(std::size_t part) const;

 private:
  struct Bounds {
    std::size_t rows = kNoLimit;
    bool by_share = false;
    const Keys* keys = nullptr;
  };

  Task<bool> read(const std::function<Query()>& child, const Bounds& bounds);
  void add(Rows& rows, const Keys* wanted);
  template <class KeyRange>
  ValueSet values_of_part(const KeyRange& keys, std::size_t part) const;

  JoinUse& use_;
  Plan& node_;
  const std::list<Plan>::iterator& place_;
  RunContext context_;
  std::vector<Column> key_columns_;
  std::size_t share_;
  std::unordered_map<Value, Matches, ValueHash> by_key_;
  Keys probed_;
  bool is_complete_ = false;
  std::size_t reads_ = 0;
  bool has_found_rows_ = false;
  MemoryCharge charge_;
};

// Several parts make an array. Absent if any of them equals nothing.
Value join_key(const Row& row, const std::vector<Column>& parts);

}  // namespace csqld
