#include "planner/binding/join_binder.hpp"

#include <algorithm>
#include <ranges>

#include "planner/binding/scope.hpp"
#include "planner/normalize/normalize.hpp"
#include "planner/normalize/push_down.hpp"

namespace csqld {
namespace {

// Whether the column reads something, and nothing of the join's table.
bool is_of_earlier_tables(const Column& column, const Join& join) {
  bool reads_any = false;
  bool reads_join = false;
  for_each_input(column, [&](const Column& input) {
    reads_any = true;
    reads_join = reads_join ||
                 (input.source == Column::Source::Computed && std::ranges::count(join.slots, input.slot) > 0);
  });
  return reads_any && !reads_join;
}

bool add_key(Join& join, const Predicate& term) {
  const Leaf* leaf = term.leaf();
  const Expression* equality = leaf != nullptr ? leaf->column.expression.get() : nullptr;
  if (equality == nullptr || equality->function != &function_named("=") || leaf->values() == nullptr ||
      *leaf->values() != ValueSet::of_one(true)) {
    return false;
  }
  for (const std::size_t left : {0U, 1U}) {
    const auto right = in_child(join, equality->arguments[1 - left]);
    if (right && is_of_earlier_tables(equality->arguments[left], join)) {
      join.left_keys.push_back(equality->arguments[left]);
      join.right_keys.push_back(*right);
      return true;
    }
  }
  return false;
}

}  // namespace

void take_join_keys(Query& query, const Predicate& on, std::size_t offset) {
  Join& join = query.joins.back();
  std::vector<Predicate> rest;
  for (const Predicate& term : on.terms(Connective::And)) {
    if (!add_key(join, term)) {
      rest.push_back(term);
    }
  }
  join.condition = normalize(Predicate(Connective::And, std::move(rest)));
  // Folding may have left nothing of the equality, and then no row matches whatever the key.
  if (on.is_false()) {
    join.left_keys = join.right_keys = {constant_column(Value())};
  }
  if (join.left_keys.empty()) {
    refuse(offset,
           "ON needs an equality between this table and one before it, such as p.id = c.paper, joined by AND "
           "to its "
           "other conditions; on the right of =, double quotes make a string");
  }
}

Predicate with_inner_conditions(Query& query, Predicate where) {
  for (Join& join : std::views::reverse(query.joins)) {
    join.left = join.left && std::ranges::all_of(join.slots, [&](std::size_t slot) {
                  return where.implied_values(Column::computed("", slot)).has_absent();
                });
    if (!join.left) {
      where = where && std::exchange(join.condition, {});
    }
  }
  return where;
}

}  // namespace csqld
