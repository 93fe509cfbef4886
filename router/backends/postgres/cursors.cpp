#include "router/backends/postgres/cursors.hpp"

#include <fmt/format.h>

#include "router/backends/postgres/groups.hpp"
#include "router/backends/postgres/nearest.hpp"
#include "router/backends/postgres/order.hpp"
#include "router/backends/postgres/table_cursor.hpp"

namespace csqld::postgres {
namespace {

// Each page is a statement of its own, which begins after the key of the page before.
class PagingCursor : public TableCursor {
 public:
  using TableCursor::TableCursor;

  Task<Rows> next(std::size_t wanted, const Call& call) override {
    const std::size_t limit = std::max<std::size_t>(1, std::min(wanted, page_rows_));
    Page page(call);
    std::vector<std::string> last_key;
    std::vector<std::size_t> runs;  // where each key's rows begin
    std::vector<Statement> statements = statements_for(limit);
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

  // The rows whose first part is NULL come last, in the order of the others. One row needs no order.
  std::span<const Operand> key() const {
    const std::span<const Operand> whole = relation().paging_key;
    return scan_->is_one_key ? whole.first(0) : whole.subspan(reads_nulls_ ? 1 : 0);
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

  // One plan serves for any key, if it is not the scan that suits a table while that is small.
  std::vector<Statement> statements_for(std::size_t limit) const {
    const bool keeps_plan = scan_->is_one_key && scan_->is_worth_preparing();
    std::vector<Statement> statements;
    if (keeps_plan) {
      statements.emplace_back(relation().check_of_policies()).sql +=
          ", set_config('enable_seqscan', 'off', true)";
    }
    statements.emplace_back(statement(limit)).is_prepared = keeps_plan;
    return statements;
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

}  // namespace

std::unique_ptr<Cursor> open_cursor(Pool& pool, Space space, std::shared_ptr<const TableScan> scan,
                                    const CursorOptions& options) {
  if (options.nearest != nullptr) {
    return open_search(pool, space, std::move(scan), options);
  }
  if (scan->ordered || scan->grouping != nullptr) {
    return std::make_unique<SummaryCursor>(pool, std::move(scan), options);
  }
  return std::make_unique<PagingCursor>(pool, std::move(scan), options);
}

}  // namespace csqld::postgres
