#include <fmt/core.h>

#include "config/statistics/key_summary.hpp"
#include "config/statistics/statistics_builder.hpp"
#include "planner/binding/bind.hpp"
#include "planner/plan/scans.hpp"
#include "router/io/workers.hpp"
#include "router/operators/scan.hpp"
#include "router/statements/context.hpp"

namespace csqld {
namespace {

constexpr std::size_t kSampledRows = 1'000;

// Nothing is kept of a sample: it is not a reading of the whole collection.
Task<std::shared_ptr<const Statistics>> sample(Plan& node, RunContext context, std::size_t& cut_short) {
  Scanner scan(node, context);
  StatisticsBuilder builder;
  std::shared_ptr<const Statistics> statistics;
  for (std::size_t rows = 0; !statistics;) {
    const Rows page = co_await scan.next(kSampledRows - rows);
    rows += page.size();
    const bool is_last = scan.done() || rows >= kSampledRows;
    const std::function<void()> summarize = [&] {
      builder.add(page);
      statistics = is_last ? std::make_shared<const Statistics>(builder.finish()) : nullptr;
    };
    co_await offload(summarize, context.execution.budget());
  }
  cut_short += scan.done() ? 0 : 1;
  co_return statistics;
}

}  // namespace

Task<> describe_table(StatementContext& context, Refresher& refresher, PassRates& pass_rates) {
  constexpr std::size_t kSamplesAtOnce = 4;
  const FreshTable fresh = co_await context.find_table(refresher);
  context.warn_if_rows_are_pinned(*fresh.table);
  Query query;
  query.table = fresh.table;
  query.token_filter = bind_token_filter(context.access, *fresh.table);
  query.predicate = query.token_filter.value_or(Predicate());

  StatementState statement;
  const PlanOptions options{*fresh.snapshot->catalog, pass_rates, {}, fresh.snapshot->lease_holds()};
  Outset outset(context.directory, context.journal);
  outset.snapshot = fresh.snapshot;
  Execution execution(outset, options, statement, context.budget);
  const auto select = std::make_shared<Select>();
  const std::function<void()> route = [&] {
    *select = route_select(std::make_shared<const Query>(query), query.predicate, false, options);
    // Describing is no time to stop at a misplaced row.
    select->route.knowledge.rules = false;
  };
  co_await offload(route, context.budget);
  ScanPlanner scans(select, {.metadata = true}, options);
  const auto& targets = select->route.targets;
  std::vector<std::shared_ptr<const Statistics>> collections(targets.size());
  std::size_t cut_short = 0;
  const IndexedWork gather = [&](std::size_t i) -> Task<> {
    // Stored statistics cover other rows than a filtered token's.
    collections[i] = query.token_filter ? nullptr : targets[i].collection->statistics;
    collections[i] = collections[i] && !collections[i]->lacks_long_keys ? collections[i] : nullptr;
    if (!collections[i]) {
      Plan scan = scans.plan(targets[i]);
      const RunContext run{execution, 0, kSamplesAtOnce};
      collections[i] = co_await sample(scan, run, cut_short);
    }
  };
  co_await execution.for_each(targets.size(), kSamplesAtOnce, gather);

  ValueRows rows;
  const std::function<void()> summarize = [&] {
    for (KeySummary& key : summarize_keys(collections)) {
      rows.push_back({key.key, Value(std::move(key.kinds)), key.rows, key.distinct, key.min, key.max,
                      Value(std::move(key.common))});
    }
  };
  co_await offload(summarize);
  if (cut_short > 0) {
    context.outcome.warnings.push_back(
        fmt::format("only about the first {} rows were read in {} of the collections{}", kSampledRows,
                    cut_short, query.token_filter ? "" : "; ANALYZE reads them all"));
  }
  context.outcome.collections_total = visible_collections(*fresh.table, query.token_filter).count();
  context.outcome.collections_queried = execution.collections_asked();
  context.outcome.backend_requests = statement.backend_requests;
  std::vector<std::string> columns = {"key", "kinds", "rows", "distinct", "min", "max", "common"};
  co_await context.answer(std::move(columns), std::move(rows));
}

}  // namespace csqld
