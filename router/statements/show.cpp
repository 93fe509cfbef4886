#include "planner/binding/bind.hpp"
#include "router/backends/collection_error.hpp"
#include "router/io/workers.hpp"
#include "router/statements/context.hpp"

namespace csqld {

Task<> show_tables(StatementContext& context, Discovery& discovery) {
  const SnapshotPtr before = context.directory.current();
  std::vector<std::string> backends;
  for (const auto& [name, backend] : before->settings().backends) {
    backends.push_back(name);
  }
  const IndexedWork refresh = [&](std::size_t i) -> Task<> {
    try {
      co_await discovery.refresh(backends[i], budget_for_refresh(context.budget));
    } catch (const Error& error) {
      context.outcome.warnings.push_back(context.access.tables
                                             ? std::string("the list may be out of date")
                                             : std::string("the list may be out of date: ") + error.what());
    }
  };
  co_await for_each_concurrently(backends.size(), backends.size(), refresh);

  const SnapshotPtr snapshot = context.directory.current();
  ValueRows rows;
  const std::function<void()> list = [&] {
    for (const std::string& name : snapshot->catalog->table_names(context.access)) {
      const auto table = snapshot->catalog->find(name);
      const std::size_t collections =
          visible_collections(*table, token_filter_or_false(context.access, *table)).count();
      rows.push_back({name, collections, table->integrity.needs_repartition()});
    }
  };
  co_await offload(list, context.budget);
  std::vector<std::string> columns = {"name", "collections", "needs_repartition"};
  co_await context.answer(std::move(columns), std::move(rows));
}

Task<> show_functions(StatementContext& context) {
  ValueRows rows;
  for (const Function& function : all_functions()) {
    if (!function.synopsis.empty()) {
      rows.push_back(
          {function.name, function.other_names, function.synopsis, function.meaning, function.example});
    }
  }
  std::vector<std::string> columns = {"name", "other_names", "synopsis", "meaning", "example"};
  co_await context.answer(std::move(columns), std::move(rows));
}

Task<> show_collections(StatementContext& context, Refresher& refresher) {
  const FreshTable fresh = co_await context.find_table(refresher);
  const Table& table = *fresh.table;
  context.warn_if_rows_are_pinned(table);
  const auto filter = bind_token_filter(context.access, table);
  const CollectionSet visible = visible_collections(table, filter);
  std::vector<const Collection*> collections;
  for (auto at = visible.find_first(); at != CollectionSet::npos; at = visible.find_next(at)) {
    collections.push_back(&table.collections[at]);
  }

  std::vector<Value> counts(collections.size());
  std::vector<Value> spaces(collections.size());
  const Call call{context.budget, context.request.trace_headers, &context.outcome.backend_requests};
  const IndexedWork count = [&](std::size_t i) -> Task<> {
    const Collection& collection = *collections[i];
    const CollectionInfo& info = collection.info;
    Backend& backend = fresh.snapshot->backend_of(collection);
    spaces[i] = collection.exists() && !info.space_in_doubt && info.vectors != CollectionInfo::Vectors::None
                    ? Value(name_of(info.space))
                    : Value();
    try {
      // A collection's size would tell a filtered token of other rows than its own.
      if (!filter) {
        require_existing(collection);
        const std::size_t rows = co_await backend.count(info, call);
        counts[i] = rows;
      }
      if (info.space_in_doubt) {
        const Space space = co_await backend.measure_space(info, info.dimension.value_or(0), call);
        spaces[i] = name_of(space);
      }
    } catch (const Error& error) {
      context.outcome.warnings.push_back("collection " + collection.name + ": " + error.what());
    }
  };
  constexpr std::size_t kCountsAtOnce = 16;
  co_await for_each_concurrently(collections.size(), kCountsAtOnce, count);

  ValueRows rows;
  for (std::size_t i = 0; i < collections.size(); ++i) {
    const Collection& collection = *collections[i];
    const auto& dimension = collection.info.dimension;
    rows.push_back({collection.name, counts[i], collection.sealed, collection.statistics != nullptr,
                    collection.retired, dimension ? Value(*dimension) : Value(), spaces[i]});
  }
  context.outcome.collections_total = collections.size();
  std::vector<std::string> columns = {"name", "rows", "sealed", "analyzed", "retired", "dimension", "space"};
  co_await context.answer(std::move(columns), std::move(rows));
}

}  // namespace csqld
