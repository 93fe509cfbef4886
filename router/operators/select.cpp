#include "router/operators/select.hpp"

#include <algorithm>

#include "router/operators/aggregate.hpp"
#include "router/operators/limit_by.hpp"
#include "router/operators/scan.hpp"
#include "router/operators/search.hpp"
#include "router/operators/sort.hpp"
#include "router/operators/subqueries.hpp"
#include "router/operators/top_n.hpp"

namespace csqld {
namespace {

// The last steps for rows that are in their final order: LIMIT BY, OFFSET, LIMIT and the choice of columns.
class Emitter {
 public:
  Emitter(Reader& reader, const ValueSink& sink, std::size_t query_index = 0)
      : reader_(reader),
        query_(reader.query()),
        sink_(sink),
        query_index_(query_index),
        quota_(query_.limit_by),
        charge_(reader.execution(), "the keys of LIMIT BY") {}

  // False once the limit is reached.
  Task<bool> emit(Rows& rows) {
    constexpr std::size_t kBytesPerBatch = std::size_t{256} * 1024;
    for (auto row = rows.begin(); row != rows.end() && wants_more();) {
      ValueRows batch;
      for (std::size_t bytes = 0; row != rows.end() && wants_more() && bytes < kBytesPerBatch; ++row) {
        if (quota_.admit(*row) && passed_++ >= query_.offset) {
          batch.push_back(project(*row, bytes));
        }
      }
      charge_.set(quota_.bytes());
      reader_.confirm_settled();
      co_await sink_(batch);
    }
    co_return wants_more();
  }

 private:
  bool wants_more() const { return passed_ < query_.rows_needed(); }

  std::vector<Value> project(const Row& row, std::size_t& bytes) const {
    std::vector<Value> values;
    values.reserve(query_.outputs.size());
    for (const Output& output : query_.outputs) {
      values.push_back(output.column ? row.get(*output.column) : output.constant.value_or(query_index_));
      bytes += values.back().bytes();
    }
    return values;
  }

  Reader& reader_;
  const Query& query_;
  const ValueSink& sink_;
  std::size_t query_index_;
  KeyQuota quota_;
  std::size_t passed_ = 0;
  MemoryCharge charge_;
};

// Groups and sorts rows that are all in memory. A search's own order stands unless something overrides it.
Task<> finish_in_memory(Reader& reader, Rows rows, std::span<const Grouping> groupings, const ValueSink& sink,
                        std::size_t query_index) {
  constexpr std::size_t kManyRows = 5'000;
  const Query& query = reader.query();
  for (const Grouping& grouping : groupings) {
    Aggregator aggregator(reader.execution(), grouping);
    aggregator.add(rows);
    rows = aggregator.finish();
  }
  if (!query.order.empty() || !query.groupings.empty()) {
    const std::function<void()> sort = [&] { sort_rows(rows, query.order); };
    co_await offload_if(rows.size() > kManyRows, sort);
  }
  Emitter emitter(reader, sink, query_index);
  co_await emitter.emit(rows);
}

Task<> read_and_emit(Reader& reader, const ValueSink& sink) {
  const Query& query = reader.query();
  const std::span<const Grouping> groupings = query.groupings;
  if (query.search) {
    std::vector<Rows> lists = co_await run_search(reader);
    for (std::size_t i = 0; i < lists.size(); ++i) {
      co_await finish_in_memory(reader, std::move(lists[i]), groupings, sink, i);
    }
  } else if (!groupings.empty()) {
    Rows groups = co_await read_groups(reader);
    co_await finish_in_memory(reader, std::move(groups), groupings.subspan(1), sink, 0);
  } else if (!query.order.empty()) {
    Rows rows = co_await read_sorted(reader);
    Emitter emitter(reader, sink);
    co_await emitter.emit(rows);
  } else {
    Emitter emitter(reader, sink);
    const RowSink emit = [&](Rows& rows) { return emitter.emit(rows); };
    co_await scan_in_order(reader, query.fields(), query.rows_needed(), emit);
  }
}

}  // namespace

Task<> run_select(Execution& execution, const Query& query, bool tolerant, const ValueSink& sink) {
  if (query.limit == 0) {
    co_return;
  }
  MemoryCharge keys(execution, "the keys of a subquery; narrow the subquery");
  Predicate predicate = query.predicate;
  if (!query.subqueries.empty()) {
    predicate = co_await resolve_subqueries(execution, query, tolerant, keys);
  }
  Route route = co_await route_for(execution, query, predicate);
  if (const auto refusal = refusal_to_ask_all(query, route); refusal && !execution.options().may_ask_all) {
    throw Error(ErrorCode::InvalidQuery, *refusal);
  }
  Reader reader(execution, query, std::move(route), tolerant);
  co_await read_and_emit(reader, sink);
  reader.confirm_settled();
}

}  // namespace csqld
