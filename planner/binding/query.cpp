#include "planner/binding/query.hpp"

#include <algorithm>
#include "parser/functions/calendar.hpp"

namespace csqld {

std::weak_ordering SortKey::compare(const Value& a, const Value& b) const {
  if (a.is_absent() || b.is_absent()) {
    return nulls_first ? b.is_absent() <=> a.is_absent() : a.is_absent() <=> b.is_absent();
  }
  return descending ? compare_as(column.type, b, a) : compare_as(column.type, a, b);
}

std::optional<Spelling> Origin::spelling() const {
  std::optional<Spelling> latest = table->spelling_of(column);
  for (const Table* other : others) {
    latest = std::max(latest, other->spelling_of(column));
  }
  return latest;
}

Column column_for(const Output& output, std::size_t place) {
  return Column::computed(output.name, place, output.column ? output.column->type : ValueType::Number);
}

bool Grouping::only_counts_rows() const {
  return std::ranges::all_of(keys,
                             [](const Column& key) { return key.source == Column::Source::Collection; }) &&
         std::ranges::all_of(aggregates, [](const Aggregate& aggregate) {
           return aggregate.function == AggregateFunction::Count && !aggregate.distinct &&
                  aggregate.argument.value_or(Column::id()) == Column::id();
         });
}

Rows Grouping::partial_count(std::size_t rows) const {
  Rows groups(rows == 0 ? 0 : 1);
  for (Row& group : groups) {
    group.computed.resize(keys.size());
    group.computed.resize(keys.size() + aggregates.size(), rows);
  }
  return groups;
}

std::size_t Search::depth() const {
  constexpr std::size_t kLeastFused = 100;
  if (keywords && rrf_constant) {
    return k == 0 ? 0 : std::max(k, kLeastFused);
  }
  return mmr ? mmr->candidates : k + (looks_past_k() ? 1 : 0);
}

void Query::for_each_column(const ColumnVisitor& visit, bool only_ordering) const {
  for (const SortKey& key : order) {
    visit(key.column);
  }
  if (const auto& quota = search ? search->limit_by : limit_by) {
    visit(quota->key);
  }
  if (only_ordering) {
    return;
  }
  if (search && search->mmr) {
    visit(Column::builtin(Column::Source::Embedding));
  }
  for (const Grouping& grouping : groupings) {
    std::ranges::for_each(grouping.keys, std::cref(visit));
    for (const Aggregate& aggregate : grouping.aggregates) {
      if (aggregate.argument) {
        visit(*aggregate.argument);
      }
    }
  }
  for_each_input(joined_filter, visit);
  for (const Join& join : joins) {
    for_each_input(join.condition, visit);
    std::ranges::for_each(join.left_keys, std::cref(visit));
  }
  for (const Output& output : outputs) {
    if (output.column) {
      visit(*output.column);
    }
  }
}

Fields Query::ordering_fields() const {
  Fields fields;
  for_each_column([&](const Column& column) { fields = fields | column.needs(); }, true);
  return fields;
}

Fields Query::fields() const {
  Fields fields;
  for_each_column([&](const Column& column) { fields = fields | column.needs(); });
  return fields;
}

bool Query::is_plain_filter() const {
  const bool only_distinct = std::ranges::all_of(groupings, [](const Grouping& grouping) {
    return grouping.aggregates.empty() && grouping.having.is_true();
  });
  return !search && only_distinct && !limit_by && offset == 0 && limit == kNoLimit;
}

std::size_t Query::own_slots() const {
  if (!branches.empty()) {
    return branches.front()->outputs.size();
  }
  return search && search->has_score() ? 1 : 0;
}

std::size_t Query::joined_slots() const {
  std::size_t slots = own_slots();
  for (const Join& join : joins) {
    slots += join.slots.size();
  }
  return slots;
}

bool Query::is_own(const Column& column) const {
  bool own = true;
  for_each_input(column, [&](const Column& input) {
    own = own && (input.source != Column::Source::Computed || input.slot < own_slots());
  });
  return own;
}

void for_each_child(const Query& query, const std::function<void(const Query&)>& visit) {
  for (const QueryPtr& branch : query.branches) {
    visit(*branch);
  }
  for (const Join& join : query.joins) {
    visit(*join.child);
  }
  for (const Subquery& subquery : query.subqueries) {
    visit(*subquery.child);
  }
  for (const Prerequisite& prerequisite : query.prerequisites) {
    visit(*prerequisite.query);
  }
}

void for_each_select(const Query& query, const std::function<void(const Query&)>& visit) {
  if (query.table) {
    visit(query);
  }
  for_each_child(query, [&](const Query& child) { for_each_select(child, visit); });
}

}  // namespace csqld
