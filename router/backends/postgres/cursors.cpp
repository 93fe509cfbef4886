#include "router/backends/postgres/cursors.hpp"

#include <fmt/format.h>

#include <cmath>
#include <unordered_set>

#include "planner/plan/request_log.hpp"
#include "router/backends/backend.hpp"
#include "router/backends/postgres/groups.hpp"
#include "router/backends/postgres/order.hpp"
#include "router/backends/postgres/row_reader.hpp"
#include "router/io/memory.hpp"

namespace csqld::postgres {
namespace {

// The rows of one reply.
class Page {
 public:
  explicit Page(const Call& call)
      : room_(call.page_bytes), charge_(call.budget.memory, "a reply", MemoryCharge::Use::Buffer) {}

  void add(Row row) {
    charge_.add(row.bytes());
    rows.push_back(std::move(row));
  }
  void clear() {
    rows.clear();
    is_cut = false;
    charge_.set(0);
  }
  std::size_t bytes() const { return charge_.bytes(); }
  bool is_full() const { return bytes() > room_; }

  Rows rows;
  bool is_cut = false;  // more rows came than it has

 private:
  std::size_t room_;
  MemoryCharge charge_;
};

class TableCursor : public Cursor {
 public:
  TableCursor(Pool& pool, std::shared_ptr<const TableScan> scan, const CursorOptions& options)
      : pool_(pool), scan_(std::move(scan)), options_(options), reader_(relation(), options.fields) {}

  bool done() const final { return done_; }

 protected:
  const Relation& relation() const { return *scan_->relation; }

  // The last statement fills the page.
  Task<> ask(std::string_view operation, std::vector<Statement>& statements, Page& page, const Call& call) {
    relation().require_usable();
    page.clear();
    statements.insert(statements.begin(), relation().check_of_shape());
    const std::size_t number =
        call.log != nullptr ? call.log->note_sent({operation, scan_->filter_json(), scan_->ids}) : 0;
    const std::function<void()> start_again = [&] { page.clear(); };
    try {
      co_await pool_.read(statements, static_cast<std::uint64_t>(relation().oid), call, start_again);
    } catch (const Refusal& refusal) {
      if (refusal.is_missing_table() || refusal.is_missing_column() || refusal.may_be_missing_label()) {
        throw CollectionChanged(ErrorCode::BackendFailed, refusal.what());
      }
      throw;
    }
    if (call.log != nullptr) {
      call.log->note_answer(number, page.rows.size());
    }
  }

  // Whoever knows rows by their ids would take two for one.
  void require_unique_ids(const Rows& rows) {
    for (const Row& row : relation().has_unique_ids ? std::span<const Row>() : std::span(rows)) {
      if (!ids_.insert(row.id).second) {
        throw Error(
            ErrorCode::BackendFailed,
            R"(two of its rows have one id, and this needs to tell them apart; give it an "id" that is )"
            R"(unique in the backend's "columns")");
      }
    }
  }

  Pool& pool_;
  std::shared_ptr<const TableScan> scan_;
  CursorOptions options_;
  RowReader reader_;
  bool done_ = false;

 private:
  std::unordered_set<std::string> ids_;
};

// Each page is a statement of its own, which begins after the key of the page before.
class PagingCursor : public TableCursor {
 public:
  using TableCursor::TableCursor;

  Task<Rows> next(std::size_t wanted, const Call& call) override {
    const std::size_t limit = std::max<std::size_t>(1, std::min(wanted, page_rows_));
    Page page(call);
    std::vector<std::string> last_key;
    std::vector<std::size_t> runs;  // where each key's rows begin
    std::vector<Statement> statements(1, statement(limit));
    statements.back().on_row = [&](const Result& result) {
      runs.resize(page.rows.empty() ? 0 : runs.size());
      const bool is_new_key = page.rows.empty() || !has_key(result, last_key);
      page.is_cut = page.is_cut || (is_new_key && page.is_full());
      if (page.is_cut) {
        return;
      }
      if (is_new_key) {
        runs.push_back(page.rows.size());
        read_key(result, last_key);
      }
      page.add(reader_.read(result));
    };
    co_await ask("get", statements, page, call);
    if (key().empty() || (page.rows.size() < limit && !page.is_cut)) {
      done_ = reads_nulls_ || !relation().paging_key.front().is_nullable;
      reads_nulls_ = true;
      after_.clear();
    } else {
      after_ = std::move(last_key);
      fit_to(page, call.page_bytes);
    }
    order_ties(page.rows, runs);
    if (scan_->needs_unique_ids) {
      require_unique_ids(page.rows);
    }
    co_return std::move(page.rows);
  }

 private:
  static constexpr std::size_t kFirstPageRows = 1'001;

  // The rows whose first part is NULL come last, in the order of the others.
  std::span<const Operand> key() const {
    return std::span(relation().paging_key).subspan(reads_nulls_ ? 1 : 0);
  }

  Statement statement(std::size_t limit) const {
    Statement statement{reader_.select(), scan_->parameters};
    std::vector<std::string> order;
    for (const Operand& part : key()) {
      order.push_back(part.sql);
      statement.sql += ", " + part.sql + "::text";
    }
    statement.sql += scan_->source();
    if (const Operand& first = relation().paging_key.front(); first.is_nullable) {
      statement.sql += fmt::format(" AND {} IS {}NULL", first.sql, reads_nulls_ ? "" : "NOT ");
    }
    if (order.empty()) {
      return statement;
    }
    if (!after_.empty()) {
      statement.sql += " AND " + comes_after(key(), after_, statement.parameters);
    }
    statement.sql += fmt::format(" ORDER BY {} FETCH FIRST ({}) ROWS WITH TIES", fmt::join(order, ", "),
                                 statement.parameters.count(limit));
    return statement;
  }

  bool has_key(const Result& result, const std::vector<std::string>& values) const {
    int column = reader_.width();
    return std::ranges::all_of(values,
                               [&](const std::string& part) { return result.bytes(column++) == part; });
  }

  void read_key(const Result& result, std::vector<std::string>& values) const {
    values.resize(key().size());
    int column = reader_.width();
    for (std::string& part : values) {
      part = result.bytes(column++);
    }
  }

  void fit_to(const Page& page, std::size_t page_bytes) {
    constexpr std::size_t kGrowth = 8;
    const std::size_t fitting = page.rows.size() * (page_bytes - (page_bytes / 4)) / page.bytes();
    page_rows_ = std::min(kGrowth * std::max(kFirstPageRows, page.rows.size()), fitting);
  }

  // The server gives rows with one key in any order.
  static void order_ties(Rows& rows, std::vector<std::size_t>& runs) {
    runs.push_back(rows.size());
    for (std::size_t at = 1; at < runs.size() && runs.size() <= rows.size(); ++at) {
      std::ranges::stable_sort(std::span(rows).subspan(runs[at - 1], runs[at] - runs[at - 1]), {},
                               &Row::fingerprint);
    }
  }

  std::size_t page_rows_ = kFirstPageRows;
  std::vector<std::string> after_;
  bool reads_nulls_ = false;
};

// Has the server sort or group the rows. If its result is too large, or may not be ours, the rows come after
// all.
class SummaryCursor final : public PagingCursor {
 public:
  using PagingCursor::PagingCursor;

  Task<Rows> next(std::size_t wanted, const Call& call) override {
    if (!std::exchange(has_tried_, true)) {
      Task<std::optional<Rows>> asking =
          scan_->grouping != nullptr ? ask_for_groups(call) : ask_for_first(call);
      std::optional<Rows> rows = co_await std::move(asking);
      if (rows) {
        done_ = true;
        co_return std::move(*rows);
      }
    }
    co_return co_await PagingCursor::next(wanted, call);
  }

 private:
  Task<std::optional<Rows>> ask_for_groups(const Call& call) {
    for (;;) {
      const GroupReader groups(*scan_);
      std::optional<Rows> rows = co_await ask_for(groups, call);
      if (!groups.has_guessed_wrong()) {
        co_return rows;
      }
    }
  }

  Task<std::optional<Rows>> ask_for(const GroupReader& groups, const Call& call) {
    Page page(call);
    // With no statistics of a jsonb key, the server would expect a group for each row, and sort them all.
    std::vector<Statement> statements(groups.has_keys() ? 1 : 0,
                                      {"SELECT set_config('enable_sort', 'off', true)"});
    statements.push_back(groups.statement(2 + (call.page_bytes / sizeof(Row))));
    statements.back().on_row = [&](const Result& result) {
      groups.check_guesses(result);
      auto group = page.is_cut || page.is_full() ? std::nullopt : groups.read(result);
      page.is_cut = !group;
      if (group) {
        page.add(std::move(*group));
      }
    };
    try {
      co_await ask("count", statements, page, call);
    } catch (const Refusal& refusal) {
      // Such as a sum that overflows on its way, or meets a string.
      page.is_cut = true;
      if (!refusal.is_about_data()) {
        throw;
      }
      groups.note_refusal();
    }
    co_return page.is_cut ? std::nullopt : std::optional(std::move(page.rows));
  }

  Task<std::optional<Rows>> ask_for_first(const Call& call) {
    Rows first;
    const std::vector<bool> parts = parts_of_order(*scan_);
    for (std::size_t at = 0; at < parts.size() && first.size() < scan_->limit; ++at) {
      Page page(call);
      std::vector<Statement> statements(1, {reader_.select(), scan_->parameters});
      Statement& select = statements.back();
      select.sql += first_rows(*scan_, parts[at], scan_->limit - first.size(), select.parameters);
      select.on_row = [&](const Result& result) {
        page.is_cut = page.is_cut || page.is_full();
        if (!page.is_cut) {
          page.add(reader_.read(result));
          page.is_cut = !is_surely_ordered(*scan_, page.rows.back());
        }
      };
      co_await ask("get", statements, page, call);
      if (page.is_cut) {
        co_return std::nullopt;
      }
      append(first, page.rows);
    }
    co_return first;
  }

  bool has_tried_ = false;
};

// pgvector's index filters after it has searched, gives up after a while, and leaves out zero vectors. So a
// list that may lack rows for one of those reasons is asked for again, in a form that no index can serve.
class NearestCursor final : public TableCursor {
 public:
  NearestCursor(Pool& pool, Space space, std::shared_ptr<const TableScan> scan, const CursorOptions& options)
      : TableCursor(pool, std::move(scan), options), space_(space) {}

  Task<Rows> next(std::size_t /*wanted*/, const Call& call) override {
    Page page(call);
    done_ = true;
    relation().require_usable();
    if (!relation().vectors) {
      co_return Rows();
    }
    if (relation().vectors->may_have_index) {
      co_await search(true, page, call);
    }
    const auto is_beyond_zeros = [&](const Row& row) {
      return !row.distance.is_number() || (space_ == Space::Cosine && row.distance.number() >= 1);
    };
    if (page.rows.size() < options_.depth || std::ranges::any_of(page.rows, is_beyond_zeros)) {
      co_await search(false, page, call);
    }
    if (!std::ranges::all_of(page.rows, &Value::is_number, &Row::distance)) {
      throw Error(ErrorCode::BackendFailed, "a vector is too long for pgvector to measure a distance to it");
    }
    std::ranges::sort(page.rows, {}, &Row::distance);
    require_unique_ids(page.rows);
    co_return std::move(page.rows);
  }

 private:
  Statement index_settings() const {
    constexpr std::size_t kMostCandidates = 1'000;
    Statement statement;
    const auto raised = [&](std::string_view name, std::size_t least) {
      return fmt::format(
          "set_config('{0}', greatest(nullif(current_setting('{0}', true), '')::int8, {1})::text, true)",
          name, statement.parameters.count(least));
    };
    constexpr std::size_t kUsualCandidates = 40;
    statement.sql = "SELECT " + raised("hnsw.ef_search",
                                       std::clamp(2 * options_.depth, kUsualCandidates, kMostCandidates));
    if (const std::size_t lists = relation().vectors.value().index_lists; lists > 0) {
      statement.sql += ", " + raised("ivfflat.probes", static_cast<std::size_t>(std::ceil(std::sqrt(lists))));
    }
    if (relation().vectors.value().index_can_go_on) {
      statement.sql +=
          ", set_config('hnsw.iterative_scan', 'relaxed_order', true)"
          ", set_config('ivfflat.iterative_scan', 'relaxed_order', true)";
    }
    return statement;
  }

  Statement nearest_rows(bool by_index) const {
    static constexpr std::array<std::string_view, 3> kOperators = {"<=>", "<->", "<#>"};
    const Relation::Vectors& vectors = relation().vectors.value();
    const std::string column = relation().attributes[vectors.column].sql();
    Statement statement{.parameters = scan_->parameters};
    const std::string sought = relation().attributes[vectors.column].type_name == "vector"
                                   ? statement.parameters.vector(options_.nearest->numbers)
                                   : statement.parameters.add(options_.nearest->json());
    const auto distance_as = [&](const std::string& cast) {
      return fmt::format("({0}{4} OPERATOR({1}.{2}) {3}{4})", column, vectors.schema,
                         kOperators.at(static_cast<std::size_t>(space_)), sought, cast);
    };
    std::string distance = distance_as({});
    const auto fits_half = [](float x) { return std::abs(x) <= 65'504; };
    const bool by_cast =
        by_index && !vectors.index_cast.empty() && std::ranges::all_of(options_.nearest->numbers, fits_half);
    const std::string order = by_cast
                                  ? distance_as(fmt::format("::{}.{}", vectors.schema, vectors.index_cast))
                                  : std::to_string(reader_.width() + 1);
    if (!by_index && space_ == Space::Cosine) {
      const bool is_zero = std::ranges::all_of(options_.nearest->numbers, [](float x) { return x == 0; });
      distance = fmt::format(
          "coalesce(nullif({0}, 'NaN'), CASE WHEN {1} OR {2}.vector_norm({3}::{2}.vector) = 0 THEN 1 END)",
          distance, is_zero, vectors.schema, column);
    } else if (!by_index) {
      distance += " + 0";
    }
    statement.sql =
        fmt::format("{}, {}{} AND {} IS NOT NULL ORDER BY {} LIMIT {}", reader_.select(), distance,
                    scan_->source(), column, order, statement.parameters.count(options_.depth));
    return statement;
  }

  Value distance_in(const Result& result) const {
    const double theirs = result.is_null(reader_.width()) ? NAN : result.real(reader_.width());
    const double ours = space_ == Space::L2 ? theirs * theirs : theirs + (space_ == Space::Ip ? 1 : 0);
    return std::isfinite(ours) ? Value(at_float_precision(ours)) : Value();
  }

  Task<> search(bool by_index, Page& page, const Call& call) {
    std::vector<Statement> statements;
    if (by_index) {
      statements.push_back(index_settings());
    }
    statements.emplace_back(nearest_rows(by_index)).on_row = [&](const Result& result) {
      page.is_cut = page.is_cut || (page.is_full() && options_.fields.any());
      if (!page.is_cut) {
        page.add(reader_.read(result));
        page.rows.back().distance = distance_in(result);
      }
    };
    try {
      co_await ask("query", statements, page, call);
    } catch (const Refusal& refusal) {
      // A vector of another dimension than a column's that declares none.
      throw Error(refusal.is_about_data() ? ErrorCode::InvalidQuery : refusal.code(), refusal.what());
    }
    if (page.is_cut) {
      throw ReplyTooLarge(std::nullopt);
    }
  }

  Space space_;
};

}  // namespace

std::unique_ptr<Cursor> open_cursor(Pool& pool, Space space, std::shared_ptr<const TableScan> scan,
                                    const CursorOptions& options) {
  if (options.nearest != nullptr) {
    return std::make_unique<NearestCursor>(pool, space, std::move(scan), options);
  }
  if (scan->ordered || scan->grouping != nullptr) {
    return std::make_unique<SummaryCursor>(pool, std::move(scan), options);
  }
  return std::make_unique<PagingCursor>(pool, std::move(scan), options);
}

}  // namespace csqld::postgres
