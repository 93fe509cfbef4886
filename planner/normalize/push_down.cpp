#include "planner/normalize/push_down.hpp"

#include <algorithm>
#include <ranges>

#include "planner/normalize/imply_ranges.hpp"
#include "planner/normalize/normalize.hpp"
#include "planner/pruning/route.hpp"

namespace csqld {
namespace {

using Translation = std::function<std::optional<Column>(const Column&)>;

// A leaf that cannot be said in the other terms is taken to pass.
Predicate translated(const Predicate& predicate, const Translation& translate) {
  return predicate.map_leaves([&](const Predicate& term) {
    const Leaf& leaf = *term.leaf();
    auto column = leaf.subquery() == nullptr ? translate(leaf.column) : std::nullopt;
    return column ? folded({std::move(*column), leaf.test}) : Predicate();
  });
}

bool is_modest(const Column& column) {
  constexpr std::size_t kMostNodes = 256;
  return !column.expression || column.expression->summary.size <= kMostNodes;
}

// A column of the results as one of the rows, if dropping rows by it drops whole results and changes no
// other.
std::optional<Column> in_rows_of(const Query& query, const Column& result) {
  bool is_traceable =
      !query.search && !query.limit_by && query.offset == 0 && query.limit == kNoLimit && is_modest(result);
  for_each_input(result, [&](const Column& input) {
    const auto& source = query.outputs.at(input.slot).column;
    is_traceable = is_traceable && source && is_modest(*source);
  });
  if (!is_traceable) {
    return std::nullopt;
  }
  Column column =
      with_inputs(result, [&](const Column& input) { return query.outputs[input.slot].column.value(); });
  // An expression could tell 1 from 1.0, which are one group.
  for (const Grouping& grouping : std::views::reverse(query.groupings)) {
    if (column.source != Column::Source::Computed || column.slot >= grouping.keys.size()) {
      return std::nullopt;
    }
    column = grouping.keys[column.slot];
  }
  return column;
}

// A threshold acts on the k nearest rows, so it is the one test that means the same inside a search as
// outside.
void add_thresholds(Query& query, const Predicate& on_results) {
  Search& search = query.search.value();
  if (search.mmr || search.has_score()) {
    return;
  }
  Query unranked = query;
  unranked.search.reset();
  const Predicate on_rows =
      translated(on_results, [&](const Column& result) { return in_rows_of(unranked, result); });
  for (const Predicate& term : on_rows.terms(Connective::And)) {
    search.distances = search.distances & threshold_of(term).value_or(ValueSet::everything());
  }
}

}  // namespace

Predicate part_for_first_table(const Query& query, const Predicate& condition) {
  return query.joins.empty() ? condition : condition.map_leaves([&](const Predicate& term) {
    return query.is_own(term.leaf()->column) ? term : Predicate();
  });
}

void add_condition(Query& query, const Predicate& condition) {
  const Predicate whole = on_shown_names(imply_ranges(condition), query);
  const Predicate own = part_for_first_table(query, whole);
  query.predicate = normalize(query.predicate.is_true() ? own : query.predicate && own);
  if (query.joins.empty()) {
    return;
  }
  std::vector<Predicate> terms = {query.joined_filter};
  std::ranges::copy_if(whole.terms(Connective::And), std::back_inserter(terms), [&](const Predicate& term) {
    return !part_for_first_table(query, term).same_node(term);
  });
  query.joined_filter = normalize(Predicate(Connective::And, std::move(terms)));
}

std::optional<Column> in_child(const Join& join, const Column& column) {
  const auto place_of = [&](const Column& input) {
    const auto slot = input.source == Column::Source::Computed ? std::ranges::find(join.slots, input.slot)
                                                               : join.slots.end();
    return static_cast<std::size_t>(slot - join.slots.begin());
  };
  bool reads_child = false;
  bool reads_other = false;
  for_each_input(column, [&](const Column& input) {
    (place_of(input) < join.slots.size() ? reads_child : reads_other) = true;
  });
  if (!reads_child || reads_other) {
    return std::nullopt;
  }
  return with_inputs(
      column, [&](const Column& input) { return Column::computed(input.name, place_of(input), input.type); });
}

Predicate part_for_child(const Join& join, const Predicate& condition) {
  return translated(condition, [&](const Column& column) { return in_child(join, column); });
}

Query narrowed(Query query, const Predicate& on_results) {
  if (query.search) {
    add_thresholds(query, on_results);
    return query;
  }
  const Predicate on_rows =
      translated(on_results, [&](const Column& result) { return in_rows_of(query, result); });
  if (!on_rows.is_true()) {
    add_condition(query, on_rows);
  }
  return query;
}

bool is_narrowed_by(const Query& query, const Column& result) {
  return in_rows_of(query, result).has_value();
}

bool can_be_probed(const Query& query, const Column& result) {
  const auto column = in_rows_of(query, result);
  // Each probe would run the subqueries and joins again.
  if (!column || !query.subqueries.empty() || !query.joins.empty()) {
    return false;
  }
  if (query.table) {
    return column->source == Column::Source::Id || column->source == Column::Source::Key;
  }
  return !query.branches.empty() && std::ranges::all_of(query.branches, [&](const QueryPtr& branch) {
    return can_be_probed(*branch, *column);
  });
}

}  // namespace csqld
