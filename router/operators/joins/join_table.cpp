#include "router/operators/joins/join_table.hpp"

#include <algorithm>
#include <ranges>

#include "parser/base/checkpoint.hpp"
#include "planner/normalize/push_down.hpp"

namespace csqld {
namespace {

std::size_t bytes_for_key(const Value& key) {
  // It is held in a table, and twice in the set that is made from that.
  return 3 * key.bytes();
}

}  // namespace

Value join_key(const Row& row, const std::vector<Column>& parts) {
  Value::Array values;
  for (const Column& part : parts) {
    Value value = row.get(part);
    if (!value.is_scalar() || parts.size() == 1) {
      return value.is_scalar() ? value : Value();
    }
    values.push_back(std::move(value));
  }
  return Value(std::move(values));
}

JoinTable::JoinTable(JoinUse& use, Plan& node, const std::list<Plan>::iterator& place, RunContext context)
    : use_(use),
      node_(node),
      place_(place),
      context_(context),
      key_columns_(use.only_filters() ? std::vector{key_of_subquery()}
                                      : node.query().joins[use.index].right_keys),
      share_(context.execution.snapshot().settings().limits.max_query_bytes / 4 /
             std::max<std::size_t>(1, node.query().joins.size())),
      charge_(context.execution.memory(),
              use.only_filters()
                  ? "the keys of a subquery; narrow the subquery"
                  : "the rows of a joined table; narrow it, or join on its id or a plain key") {}

template <class KeyRange>
ValueSet JoinTable::values_of_part(const KeyRange& keys, std::size_t part) const {
  std::vector<Value> values;
  for (const Value& key : keys) {
    values.push_back(key_columns_.size() == 1 ? key : key.array()[part]);
  }
  return ValueSet::of(std::move(values));
}

ValueSet JoinTable::found(std::size_t part) const {
  return values_of_part(std::views::keys(by_key_), part);
}

const JoinTable::Matches* JoinTable::find(const Value& key) const {
  const auto matches = by_key_.find(key);
  return matches == by_key_.end() ? nullptr : &matches->second;
}

void JoinTable::forget() {
  release(by_key_, charge_);
  by_key_ = {};
  probed_ = {};
  charge_.set(0);
}

// A store may give more than was asked for, such as the rows of a key that is known already.
void JoinTable::add(Rows& rows, const Keys* wanted) {
  for (Row& row : rows) {
    checkpoint();
    Value key = join_key(row, key_columns_);
    if (key.is_absent() || (wanted != nullptr && !wanted->contains(key))) {
      continue;
    }
    const auto [entry, first] = by_key_.try_emplace(std::move(key));
    charge_.add(first ? bytes_for_key(entry->first) : 0);
    if (!use_.only_filters()) {
      charge_.add(row.bytes() - sizeof(Row) + sizeof(Matches));
      entry->second.push_back(std::move(row.computed));
    }
  }
}

Task<bool> JoinTable::read(const std::function<Query()>& child, const Bounds& bounds) {
  // A long join probes without end, so only its first plans are kept for EXPLAIN.
  constexpr std::size_t kPlansKept = 4;
  Execution& execution = context_.execution;
  const bool is_kept = ++reads_ <= kPlansKept;
  MemoryCharge plan_charge(execution.memory(), "its plan", MemoryCharge::Use::Buffer);
  PlanOptions passing = execution.plan_options();
  passing.hold = [&](std::size_t bytes) { plan_charge.add(bytes); };
  std::list<Plan> made;
  // There is no telling how many keys it will be planned with, so never on the loop.
  const std::function<void()> make = [&] {
    made.push_back(
        plan_child(use_, child(), node_.select->tolerant, is_kept ? execution.plan_options() : passing));
  };
  co_await offload(make, execution.budget());
  Plan& plan = made.front();
  if (bounds.rows != kNoLimit && plan.select->refusal && !use_.only_filters()) {
    co_return false;
  }
  if (is_kept) {
    node_.children.splice(place_, made);
  }
  const std::size_t before = charge_.bytes();
  std::size_t count = 0;
  const auto is_within = [&] {
    return count <= bounds.rows && (!bounds.by_share || charge_.bytes() - before <= share_);
  };
  const Sink keep = [&](Rows& rows) -> Task<bool> {
    count += rows.size();
    const std::function<void()> index = [&] { add(rows, bounds.keys); };
    co_await execution.compute(time_to_evaluate(1 + weight_of(key_columns_), bytes_of(rows)), index);
    co_return is_within();
  };
  co_await run_plan(plan, context_, keep);
  // So is the first that finds a row, or the query would be warned that none was found.
  if (count > 0 && !std::exchange(has_found_rows_, true)) {
    node_.children.splice(place_, made);
  }
  if (!is_within()) {
    forget();
    co_return false;
  }
  const std::function<void()> put_in_order = [&] {
    for (auto& [key, matches] : by_key_) {
      if (matches.size() > 1 && (bounds.keys == nullptr || bounds.keys->contains(key))) {
        sort_with_checkpoints(matches, std::less<>());
      }
    }
  };
  co_await execution.compute((std::chrono::microseconds(1) * count) + (std::chrono::nanoseconds(50) * size()),
                             put_in_order);
  co_return true;
}

Task<> JoinTable::read_whole() {
  const std::function<Query()> child = [&] { return use_.child; };
  const Bounds none;
  use_.lead = Lead::Child;
  is_complete_ = co_await read(child, none);
}

Task<> JoinTable::read_if_few(std::size_t few) {
  const std::function<Query()> child = [&] { return first_rows_of(use_.child, few); };
  const Bounds bounds{few, true};
  forget();
  is_complete_ = co_await read(child, bounds);
  use_.lead = is_complete_ ? Lead::ChildIfFew : Lead::Parent;
  use_.few = few;
}

Task<bool> JoinTable::probe(Keys keys, bool may_give_up) {
  const std::function<Query()> child = [&] {
    Predicate wanted;
    for (std::size_t part = 0; part < key_columns_.size(); ++part) {
      wanted = wanted && Predicate::among(key_columns_[part], values_of_part(keys, part));
    }
    return narrowed(use_.child, wanted);
  };
  const Bounds bounds{kNoLimit, may_give_up, &keys};
  const bool fits = co_await read(child, bounds);
  if (fits) {
    for (const Value& key : keys) {
      charge_.add(bytes_for_key(key));
    }
    probed_.merge(keys);
  }
  co_return fits;
}

}  // namespace csqld
