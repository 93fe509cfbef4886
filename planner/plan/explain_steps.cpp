#include "planner/plan/explain_steps.hpp"

#include <fmt/core.h>

#include "parser/base/text.hpp"
#include "parser/values/predicate_text.hpp"
#include "planner/cost/sort_bounds.hpp"

namespace csqld {
namespace {

using Steps = std::vector<std::string>;

std::string describe_limit_by(const LimitBy& limit) {
  return fmt::format("keep at most {} for each {}", limit.count, limit.key.to_sql());
}

void add_search(Steps& steps, const Search& search) {
  steps.push_back(fmt::format(
      "find the {} nearest rows{}", search.depth(),
      search.sources.size() > 1 ? fmt::format(" for each of {} sources", search.sources.size()) : ""));
  if (search.limit_by) {
    steps.back() += ", going deeper to " + describe_limit_by(*search.limit_by);
  }
  if (!search.distances.is_everything()) {
    steps.push_back("keep rows where " +
                    to_sql(Leaf{Column::builtin(Column::Source::Distance), search.distances}));
  }
  if (search.mmr) {
    steps.push_back(fmt::format("pick {} by MMR with lambda {}", search.k, search.mmr->lambda));
  }
  if (search.rrf_constant) {
    steps.push_back(
        fmt::format("fuse the lists into {} rows by RRF with k {}", search.k, *search.rrf_constant));
  }
}

void add_grouping(Steps& steps, const Grouping& grouping) {
  std::vector<std::string> keys;
  keys.reserve(grouping.keys.size());
  for (const Column& key : grouping.keys) {
    keys.push_back(key.to_sql());
  }
  steps.push_back(keys.empty() ? "aggregate all rows" : "group by " + join(keys, ", "));
  if (!grouping.having.is_true()) {
    steps.push_back("keep groups where " + to_sql(grouping.having));
  }
}

void add_sort(Steps& steps, const Query& query, const Route& route) {
  std::vector<std::string> keys;
  keys.reserve(query.order.size());
  for (const SortKey& key : query.order) {
    keys.push_back(key.column.to_sql() + (key.descending ? " DESC" : "") +
                   (key.nulls_first ? " NULLS FIRST" : ""));
  }
  steps.push_back("sort by " + join(keys, ", "));
  if (query.limit != kNoLimit && !query.search && query.groupings.empty()) {
    steps.back() += fmt::format(", holding only the best {}", query.rows_needed());
    if (can_bound(route, query.order.front())) {
      steps.back() += "; the most promising collection is asked first, with a bound from its statistics";
    }
  }
}

}  // namespace

std::vector<std::string> describe_steps(const Query& query, const Route& route) {
  const Fields fields = query.fields();
  Steps steps = {fmt::format("read id{}{}{} from {}", fields.document ? ", document" : "",
                             fields.metadata ? ", metadata" : "", fields.embedding ? ", embedding" : "",
                             query.table->name())};
  if (route.unsettled) {
    steps.emplace_back("drop copies of rows that are in two collections");
  }
  if (query.search) {
    add_search(steps, *query.search);
  }
  for (const Grouping& grouping : query.groupings) {
    add_grouping(steps, grouping);
  }
  if (!query.order.empty()) {
    add_sort(steps, query, route);
  }
  if (query.limit_by) {
    steps.push_back(describe_limit_by(*query.limit_by));
  }
  if (query.offset > 0) {
    steps.push_back(fmt::format("skip {}", query.offset));
  }
  if (query.limit != kNoLimit) {
    steps.push_back(fmt::format("stop after {}", query.limit));
  }
  return steps;
}

}  // namespace csqld
