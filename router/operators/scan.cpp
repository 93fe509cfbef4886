#include "router/operators/scan.hpp"

#include <spdlog/spdlog.h>

#include <algorithm>

#include "parser/base/checkpoint.hpp"
#include "planner/plan/scans.hpp"
#include "router/backends/collection_error.hpp"
#include "router/operators/by_id_cursor.hpp"
#include "router/operators/indexed/index_cursor.hpp"

namespace csqld {

MisplacedRow::MisplacedRow(const std::string& table, std::string reason)
    : Error(ErrorCode::Conflict,
            "table " + table +
                " turned out to need a repartition, so rows may be missing; run the query again"),
      table_(table),
      reason_(std::move(reason)) {}

Scanner::Scanner(Plan& node, const plan::Scan& scan, RunContext context, const CursorOptions& options)
    : select_(*node.select),
      scan_(scan),
      collection_(*scan.target.collection),
      profile_(node.profile),
      check_(scan.check),
      context_(context),
      options_(options),
      page_(context.execution.memory(), "a page of rows", MemoryCharge::Use::Buffer) {}

Scanner::Scanner(Plan& node, RunContext context)
    : Scanner(node, std::get<plan::Scan>(node.op), context, {std::get<plan::Scan>(node.op).fields}) {
  const Prepared& prepared = *scan_.prepared;
  if (sends_filter() && prepared.keeps_stored_order && !prepared.ordered && prepared.grouping == nullptr) {
    adaptable_ = &std::get<plan::Scan>(node.op);
  }
}

Backend& Scanner::backend() const {
  return context_.execution.snapshot().backend_of(collection_);
}

bool Scanner::sends_filter() const {
  return scan_.prepared->filtering == Prepared::Filtering::BeforeSearching;
}

std::unique_ptr<Cursor> Scanner::open_planned_cursor() const {
  require_existing(collection_);
  if (!scan_.indexed) {
    return backend().open(collection_.info, scan_.prepared, options_);
  }
  auto passing = open_index_cursor(scan_, context_.execution);
  return scan_.indexed->fetches
             ? open_by_id_cursor(std::move(passing), backend(), collection_, options_.fields)
             : std::move(passing);
}

// Each page pays for the whole filter. A listing of ids has far fewer pages, and a small collection costs
// less to read whole than the filter does once.
Task<> Scanner::avoid_dear_filter(const Call& call) {
  constexpr std::size_t kFewPages = 2'000;
  const auto price = backend().costs().price_in_rows(scan_.target.residual.hash(), false);
  if (!price) {
    co_return;
  }
  const std::size_t rows = co_await backend().count(collection_.info, call);
  const Predicate retest = scan_.check && scan_.target.residual;
  const Fields fields = options_.fields | retest.needs();
  if (rows <= *price) {
    cursor_ = backend().open(collection_.info, prepare_scan(collection_, {}), {fields});
    adaptable_->detour = plan::Scan::Detour::ReadsAll;
  } else if (options_.fields.any() && rows > kFewPages &&
             collection_.backend->limits.max_results > kFewPages) {
    cursor_ = open_by_id_cursor(backend().open(collection_.info, scan_.prepared, {}), backend(), collection_,
                                fields);
    adaptable_->detour = plan::Scan::Detour::ListsIds;
  } else {
    adaptable_ = nullptr;
    co_return;
  }
  took_detour_ = true;
  check_ = retest;
  adaptable_ = nullptr;
}

Task<Rows> Scanner::read_page(std::size_t wanted, const Call& call) {
  Rows rows;
  if (!cursor_) {
    cursor_ = open_planned_cursor();
  }
  // The first page may be what shows the filter to be dear.
  adaptable_ = wanted == kNoLimit && pages_ < 2 ? adaptable_ : nullptr;
  if (adaptable_ != nullptr) {
    co_await avoid_dear_filter(call);
  }
  if (cursor_->done()) {
    co_return rows;
  }
  ++pages_;
  if (scan_.indexed && !scan_.indexed->fetches) {
    co_return co_await cursor_->next(wanted, call);
  }
  const CostMeter::Timer timer(backend().costs());
  rows = co_await cursor_->next(wanted, call);
  if (took_detour_) {
    std::erase_if(rows, [&](const Row& row) { return first_page_.contains(row.id); });
    co_return rows;
  }
  const auto filter = sends_filter() ? std::optional(scan_.target.residual.hash()) : std::nullopt;
  backend().costs().note({filter, options_.nearest != nullptr, options_.fields.any(), rows.size()},
                         timer.share());
  if (adaptable_ != nullptr && pages_ == 1 && !cursor_->done()) {
    std::ranges::transform(rows, std::inserter(first_page_, first_page_.end()), &Row::id);
  }
  co_return rows;
}

bool Scanner::done() const {
  return gave_known_groups_ || (cursor_ && cursor_->done()) ||
         (select_.tolerant && context_.execution.has_failed(collection_));
}

Call Scanner::make_call(Clock::time_point now) const {
  // Decoding takes a few times a page's size, but only a few pages are decoded at once.
  constexpr std::size_t kPagesForDecoding = 8;
  constexpr std::size_t kSmallestPage = std::size_t{64} << 10U;
  constexpr std::size_t kLargestPage = std::size_t{16} << 20U;
  Execution& execution = context_.execution;
  StatementState& statement = execution.statement();
  const Limits& limits = execution.snapshot().settings().limits;
  const std::size_t room = std::min(limits.max_query_bytes, limits.max_memory_bytes / 4);
  Call call{execution.budget(), statement.trace_headers, &statement.backend_requests,
            statement.logs ? &(*statement.logs)[{select_.query->number, collection_.name}] : nullptr,
            std::clamp(room / (context_.concurrency + kPagesForDecoding), kSmallestPage, kLargestPage)};
  if (call.budget.deadline == Clock::time_point::max()) {
    // A statement that writes has no deadline as a whole.
    call.budget.deadline = now + limits.timeout;
  }
  if (select_.tolerant) {
    // A collection that hangs must leave time to finish with the others.
    call.budget.deadline -= (call.budget.deadline - now) / 4;
  }
  return call;
}

void Scanner::tolerate_or_rethrow(const Error& error) {
  Execution& execution = context_.execution;
  const bool may_be_stale =
      dynamic_cast<const CollectionChanged*>(&error) != nullptr && !execution.statement().catalog_is_fresh;
  if (!select_.tolerant || may_be_stale ||
      (error.code() != ErrorCode::BackendFailed && error.code() != ErrorCode::DeadlineExceeded)) {
    rethrow_naming(*select_.route.table, collection_, error);
  }
  if (select_.route.is_visible(scan_.target.position)) {
    execution.note_failed(collection_, {collection_.name, error.what()});
  } else {
    spdlog::warn("collection {}: {}", collection_.name, error.what());
    execution.note_failed(collection_, {std::string(kHiddenName), std::string(kHiddenFailure)});
  }
}

void Scanner::name_and_check(Rows& rows) const {
  const Table& table = *select_.route.table;
  const Grouping* grouping = scan_.prepared->grouping;
  for (Row& row : rows) {
    row.collection = collection_.name;
    for (std::size_t key = 0;
         grouping != nullptr && key < std::min(grouping->keys.size(), row.computed.size()); ++key) {
      if (grouping->keys[key].source == Column::Source::Collection) {
        row.computed[key] = collection_.name;
      }
    }
    const bool can_check = grouping == nullptr && select_.route.knowledge.rules;
    if (const RoutingRule* rule = can_check ? table.broken_rule(scan_.target.position, row) : nullptr) {
      throw MisplacedRow(table.name(), describe_misplaced(row, collection_, *rule));
    }
  }
}

Task<Rows> Scanner::read(std::size_t wanted) {
  Rows rows;
  page_.set(0);
  if (done()) {
    co_return rows;
  }
  Execution& execution = context_.execution;
  const bool is_visible = select_.route.is_visible(scan_.target.position);
  if (is_visible && !scan_.indexed) {
    execution.note_asked(collection_);
  }
  const auto began = Clock::now();
  Call call = make_call(began);
  if (context_.read_journal != nullptr) {
    if (!rewrites_) {
      rewrites_ = std::make_unique<RewriteWatch>(context_, *select_.route.table, collection_);
    }
    call.rewritten_ids = rewrites_->begin_page();
  }
  try {
    rows = co_await read_page(wanted, call);
  } catch (const RowsMoved&) {
    throw;
  } catch (const Error& error) {
    // Whoever asked for whole nearest rows can ask for less.
    const bool can_ask_for_less = options_.nearest != nullptr && options_.fields.any();
    if (can_ask_for_less && dynamic_cast<const ReplyTooLarge*>(&error) != nullptr) {
      throw;
    }
    tolerate_or_rethrow(error);
  }
  const auto elapsed = Clock::now() - began;
  profile_.elapsed += elapsed;
  if (call.log != nullptr) {
    call.log->elapsed += elapsed;
  }
  if (is_visible && scan_.indexed && scan_.indexed->fetches && !rows.empty()) {
    execution.note_asked(collection_);
  }
  rows_read_ += rows.size();
  page_.set(bytes_of(rows));
  name_and_check(rows);
  co_return rows;
}

Task<bool> Scanner::confirms_space(std::size_t dimension) {
  const CollectionInfo& info = collection_.info;
  const Call call = make_call(Clock::now());
  Space space = info.space;
  try {
    space = co_await backend().measure_space(info, info.dimension.value_or(dimension), call);
  } catch (const Error& error) {
    tolerate_or_rethrow(error);
  }
  co_return space == info.space;
}

Task<> Scanner::keep_passing(Rows& rows) {
  if (scan_.prepared->grouping == nullptr && !check_.is_true()) {
    const std::function<void()> test = [&] {
      std::erase_if(rows, [&](const Row& row) {
        checkpoint();
        return !check_.accepts(row);
      });
    };
    const auto began = Clock::now();
    co_await context_.execution.compute(check_.time_to_test(rows.size(), page_.bytes()), test);
    profile_.elapsed += Clock::now() - began;
  }
  profile_.rows += rows.size();
}

Task<Rows> Scanner::next(std::size_t wanted) {
  if (scan_.known_groups) {
    gave_known_groups_ = true;
    profile_.rows += scan_.known_groups->size();
    co_return *scan_.known_groups;
  }
  // Pages grow for as long as they turn out not to be enough.
  const std::size_t spare = scan_.leftover.is_true() ? 0 : 50;
  Rows rows = co_await read(wanted == kNoLimit ? wanted : std::max(wanted + spare, 3 * rows_read_));
  co_await keep_passing(rows);
  co_return rows;
}

}  // namespace csqld
