#pragma once

#include <algorithm>

#include "planner/binding/expression_binder.hpp"

namespace csqld {

// Binds expressions over a SELECT's groups, where each column must be in a key or in an aggregate. If the
// SELECT has no grouping, they are over its rows.
class GroupBinder {
 public:
  using Aliases = std::span<const syntax::Item>;

  // `for_rows` is how the keys, and the arguments of aggregates, are read.
  GroupBinder(Binding& binding, Scope& scope, ExpressionBinder::Subqueries& subqueries,
              ExpressionBinder::Rules for_rows)
      : binding_(binding), scope_(scope), subqueries_(subqueries), for_rows_(std::move(for_rows)) {}

  std::optional<Grouping>& grouping() { return grouping_; }
  // All keys come before any use of binder().
  void add_key(const syntax::Expression& key, Aliases aliases);

  ExpressionBinder binder(Aliases aliases, bool aliases_first);
  ExpressionBinder row_binder(Aliases aliases) const;
  // What a column from binder() is in the rows, unless it is computed from groups.
  std::optional<Column> in_rows(const Column& column) const;
  // The same, but also for MIN and MAX, which give a value that some row has. Null with no groups.
  InRows sources_in_rows() const;

 private:
  std::optional<Column> source_of(const Column& column) const;
  Column aggregate(const syntax::Expression& call, const Function& function);
  std::optional<Column> as_key(const syntax::Expression& written, const ExpressionBinder::Rules& rules);

  Binding& binding_;
  Scope& scope_;
  ExpressionBinder::Subqueries& subqueries_;
  ExpressionBinder::Rules for_rows_;
  std::optional<Grouping> grouping_;
};

// `sum(distinct n)`, if the aggregate's argument is a column or *.
std::optional<std::string> plain_aggregate_name(const syntax::Expression& call);

// Adds the entry if it is new.
template <class T>
std::size_t place_in(std::vector<T>& list, const T& entry) {
  const auto place = static_cast<std::size_t>(std::ranges::find(list, entry) - list.begin());
  if (place == list.size()) {
    list.push_back(entry);
  }
  return place;
}

}  // namespace csqld
