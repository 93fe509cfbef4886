#include "planner/binding/query.hpp"

#include <algorithm>

namespace csqld {

std::weak_ordering SortKey::compare(const Value& a, const Value& b) const {
  if (a.is_absent() || b.is_absent()) {
    return nulls_first ? b.is_absent() <=> a.is_absent() : a.is_absent() <=> b.is_absent();
  }
  return descending ? b <=> a : a <=> b;
}

bool Grouping::only_counts_rows() const {
  return std::ranges::all_of(keys,
                             [](const Column& key) { return key.source == Column::Source::Collection; }) &&
         std::ranges::all_of(aggregates, [](const Aggregate& aggregate) {
           return aggregate.function == syntax::Function::Count && !aggregate.distinct &&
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
      fields = fields | aggregate.argument.value_or(Column::id()).needs();
    }
  }
  for (const Output& output : outputs) {
    fields = fields | output.column.value_or(Column::id()).needs();
  }
  return fields;
}

bool Query::is_plain_filter() const {
  const bool only_distinct = std::ranges::all_of(groupings, [](const Grouping& grouping) {
    return grouping.aggregates.empty() && grouping.having.is_true();
  });
  return !search && only_distinct && !limit_by && offset == 0 && limit == kNoLimit;
}

}  // namespace csqld
