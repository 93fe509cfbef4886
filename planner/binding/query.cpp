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

Fields Query::ordering_fields() const {
  Fields fields;
  for (const SortKey& key : order) {
    fields = fields | key.column.needs();
  }
  if (limit_by) {
    fields = fields | limit_by->key.needs();
  }
  if (search && search->limit_by) {
    fields = fields | search->limit_by->key.needs();
  }
  return fields;
}

Fields Query::fields() const {
  Fields fields = ordering_fields();
  fields.embedding = fields.embedding || (search && search->mmr);
  for (const Grouping& grouping : groupings) {
    for (const Column& key : grouping.keys) {
      fields = fields | key.needs();
    }
    for (const Aggregate& aggregate : grouping.aggregates) {
      fields = aggregate.argument ? fields | aggregate.argument->needs() : fields;
    }
  }
  fields = fields | joined_filter.needs();
  for (const Join& join : joins) {
    fields = fields | join.condition.needs();
    for (const Column& key : join.left_keys) {
      fields = fields | key.needs();
    }
  }
  for (const Output& output : outputs) {
    fields = output.column ? fields | output.column->needs() : fields;
  }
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
  return search && search->rrf_constant ? 1 : 0;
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
