#include <fmt/core.h>

#include "config/statistics/key_summary.hpp"
#include "config/statistics/statistics_builder.hpp"
#include "planner/binding/bind.hpp"
#include "router/operators/scan.hpp"
#include "router/statements/context.hpp"

namespace csqld {
namespace {

constexpr std::size_t kSampledRows = 1'000;

// Nothing is kept of a sample: it is not a reading of the whole collection.
Task<std::shared_ptr<const Statistics>> sample(Reader& reader, const Target& target, std::size_t& cut_short) {
  const Fields fields{.metadata = true};
  TargetScan scan(reader, target, fields);
  Rows rows;
  while (!scan.done() && rows.size() < kSampledRows) {
    Rows page = co_await scan.next(kSampledRows - rows.size());
    std::ranges::move(page, std::back_inserter(rows));
  }
  cut_short += scan.done() ? 0 : 1;
  std::shared_ptr<const Statistics> statistics;
  const std::function<void()> summarize = [&] {
    StatisticsBuilder builder;
    builder.add(rows);
    statistics = std::make_shared<const Statistics>(builder.finish());
  };
  co_await offload(summarize);
  co_return statistics;
}

}  // namespace

Task<> describe_table(StatementContext& context, Refresher& refresher, PassRates& pass_rates) {
  constexpr std::size_t kSamplesAtOnce = 4;
  const FreshTable fresh = co_await context.find_table(refresher);
  Query query;
  query.table = fresh.table;
  query.token_filter = bind_token_filter(context.access, fresh.table->name());
  query.predicate = query.token_filter.value_or(Predicate());

  Effort effort;
  Execution execution(context.directory, fresh.snapshot, pass_rates, effort, context.budget, {});
  Route route = co_await route_for(execution, query, query.predicate);
  // Describing is no time to stop at a misplaced row.
  route.knowledge.rules = false;
  Reader reader(execution, query, std::move(route), false);
  const auto& targets = reader.route().targets;
  std::vector<std::shared_ptr<const Statistics>> collections(targets.size());
  std::size_t cut_short = 0;
  const IndexedWork gather = [&](std::size_t i) -> Task<> {
    // Stored statistics cover other rows than a filtered token's.
    collections[i] = query.token_filter ? nullptr : targets[i].collection->statistics;
    if (!collections[i]) {
      collections[i] = co_await sample(reader, targets[i], cut_short);
    }
  };
  co_await execution.for_each(targets.size(), gather, kSamplesAtOnce);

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
  context.outcome.backend_requests = effort.backend_requests;
  std::vector<std::string> columns = {"key", "kinds", "rows", "distinct", "min", "max", "common"};
  co_await context.answer(std::move(columns), std::move(rows));
}

}  // namespace csqld
