#include "router/operators/reader.hpp"

#include <unordered_map>

#include "router/backends/collection_error.hpp"

namespace csqld {

MisplacedRow::MisplacedRow(std::shared_ptr<const Table> table, std::string reason)
    : Error(ErrorCode::Conflict,
            "table " + table->name() +
                " turned out to need a repartition, so rows may be missing; run the query again"),
      table_(std::move(table)),
      reason_(std::move(reason)) {}

RowsMoved::RowsMoved(const Table& table)
    : Error(ErrorCode::Conflict, "rows of " + table.name() +
                                     " began to move while the result was being sent; run the query again") {}

Reader::Reader(Execution& execution, const Query& query, Route route, bool tolerant)
    : execution_(execution),
      query_(query),
      route_(std::move(route)),
      tolerant_(tolerant),
      trace_(execution.trace_of(query)) {
  if (trace_ != nullptr) {
    trace_->route = route_;
  }
}

void Reader::tolerate_or_rethrow(const Target& target, const Error& error) {
  const bool may_be_stale =
      dynamic_cast<const CollectionChanged*>(&error) != nullptr && !execution_.options().catalog_is_fresh;
  if (!tolerant_ || may_be_stale ||
      (error.code() != ErrorCode::BackendFailed && error.code() != ErrorCode::DeadlineExceeded)) {
    rethrow_naming(*route_.table, *target.collection, error);
  }
  execution_.note_failed(*target.collection, error.what());
}

void Reader::check_placement(const Target& target, const Rows& rows) const {
  if (!route_.knowledge.rules) {
    return;
  }
  for (const Row& row : rows) {
    if (const RoutingRule* rule = route_.table->broken_rule(target.position, row)) {
      throw MisplacedRow(query_.table, describe_misplaced(row, *target.collection, *rule));
    }
  }
}

Task<Rows> Reader::read(const Target& target, const Read& from_backend) {
  Rows rows;
  if (has_failed(target)) {
    co_return rows;
  }
  const Collection& collection = *target.collection;
  execution_.note_asked(collection);
  const auto began = Clock::now();
  std::size_t requests = 0;
  Call call = execution_.call();
  call.requests = &requests;
  if (tolerant_) {
    // A collection that hangs must leave time to finish with the others.
    call.budget.deadline -= (call.budget.deadline - began) / 4;
  }
  try {
    require_existing(collection);
    rows = co_await from_backend(execution_.snapshot().backend_of(collection), call);
  } catch (const Error& error) {
    tolerate_or_rethrow(target, error);
  }
  execution_.effort().backend_requests += requests;
  if (trace_ != nullptr) {
    CollectionWork& work = trace_->work[target.position];
    work.calls += requests;
    work.rows += rows.size();
    work.milliseconds += std::chrono::duration<double, std::milli>(Clock::now() - began).count();
  }
  for (Row& row : rows) {
    row.collection = collection.name;
  }
  check_placement(target, rows);
  co_return rows;
}

Task<Rows> Reader::get(const Target& target, const Selection& selection, Fields fields, Page page) {
  const Read get = [&](Backend& backend, const Call& call) {
    return backend.get(target.collection->info, selection, fields, page, call);
  };
  co_return co_await read(target, get);
}

Task<Rows> Reader::nearest(const Target& target, const Selection& selection, const QueryVector& vector,
                           Fields fields, std::size_t limit) {
  const Read nearest = [&](Backend& backend, const Call& call) {
    return backend.nearest(target.collection->info, selection, vector, fields, limit, call);
  };
  co_return co_await read(target, nearest);
}

Task<std::size_t> Reader::count(const Target& target) {
  std::size_t rows = 0;
  const Read count = [&](Backend& backend, const Call& call) -> Task<Rows> {
    rows = co_await backend.count(target.collection->info, call);
    co_return Rows();
  };
  co_await read(target, count);
  co_return rows;
}

Task<std::vector<std::optional<Row>>> Reader::fetch(std::span<const RowRef> wanted, Fields fields) {
  struct Batch {
    const Target* target;
    Selection selection;
    std::unordered_map<std::string_view, std::size_t> places;
  };
  std::vector<Batch> batches;
  std::unordered_map<const Target*, std::size_t> open_batch;
  for (std::size_t place = 0; place < wanted.size(); ++place) {
    const RowRef& ref = wanted[place];
    const auto [open, first] = open_batch.try_emplace(ref.target);
    if (first ||
        batches[open->second].places.size() == max_ids_per_request(*ref.target->collection->backend)) {
      open->second = batches.size();
      batches.push_back({ref.target, {}, {}});
    }
    batches[open->second].selection.ids.push_back(ref.id);
    batches[open->second].places.emplace(ref.id, place);
  }

  fields = fields_to_read(fields, route_.predicate);
  std::vector<std::optional<Row>> found(wanted.size());
  MemoryCharge charge(execution_, "the rows that it fetches");
  const IndexedWork fetch_batch = [&](std::size_t index) -> Task<> {
    const Batch& batch = batches[index];
    const Page all{0, batch.selection.ids.size()};
    Rows rows = co_await get(*batch.target, batch.selection, fields, all);
    co_await keep_passing(rows, route_.predicate, fields);
    charge.add(bytes_of(rows));
    for (Row& row : rows) {
      if (const auto place = batch.places.find(row.id); place != batch.places.end()) {
        found[place->second] = std::move(row);
      }
    }
  };
  co_await execution_.for_each(batches.size(), fetch_batch);
  co_return found;
}

Fields Reader::fields_to_read(Fields wanted, const Predicate& check) const {
  // Copies of a row are known by their content.
  return wanted | check.needs() | Fields{.document = route_.unsettled, .metadata = route_.unsettled};
}

Task<> Reader::keep_passing(Rows& rows, const Predicate& check, Fields fields) {
  constexpr std::size_t kManyTests = 20'000;
  const Predicate& whole = fields.covers(route_.predicate.needs()) ? route_.predicate : check;
  const bool heavy = whole.leaf_count() * rows.size() > kManyTests;
  const std::function<void()> filter = [&] {
    std::erase_if(rows, [&](const Row& row) {
      if (heavy) {
        execution_.budget().check();
      }
      return !whole.accepts(row) || (!check.same_node(whole) && !check.accepts(row));
    });
  };
  co_await offload_if(heavy, filter);
}

Task<> Reader::drop_departed(const Target& target, Rows& rows) {
  const std::size_t batch = max_ids_per_request(*target.collection->backend);
  const Fields only_ids;
  std::unordered_set<std::string> remaining;
  for (std::size_t at = 0; at < rows.size(); at += batch) {
    Selection selection;
    for (const Row& row : std::span(rows).subspan(at, std::min(batch, rows.size() - at))) {
      selection.ids.push_back(row.id);
    }
    const Page all{0, selection.ids.size()};
    Rows found = co_await get(target, selection, only_ids, all);
    for (Row& row : found) {
      remaining.insert(std::move(row.id));
    }
  }
  std::erase_if(rows, [&](const Row& row) { return !remaining.contains(row.id); });
}

void Reader::confirm_settled() const {
  if (route_.unsettled ? execution_.rows_may_have_left(*route_.table)
                       : execution_.rows_may_have_moved(*route_.table)) {
    throw RowsMoved(*route_.table);
  }
}

Task<Route> route_for(Execution& execution, const Query& query, const Predicate& predicate) {
  constexpr std::size_t kManyVerdicts = 20'000;
  std::size_t size = 0;
  predicate.for_each_leaf(
      [&](const Leaf& leaf) { size += leaf.values() != nullptr ? leaf.values()->size() : 1; });
  Route route;
  const std::function<void()> plan = [&] {
    route = plan_route(query, predicate, execution.state_is_current(*query.table));
  };
  co_await offload_if(size * query.table->collections.size() > kManyVerdicts, plan);
  co_return route;
}

}  // namespace csqld
