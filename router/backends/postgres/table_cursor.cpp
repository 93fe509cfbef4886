#include "router/backends/postgres/table_cursor.hpp"

#include "planner/plan/request_log.hpp"
#include "router/backends/backend.hpp"

namespace csqld::postgres {

Task<> TableCursor::ask(std::string_view operation, std::vector<Statement>& statements, Page& page,
                        const Call& call) {
  relation().require_usable();
  page.clear();
  statements.insert(statements.begin(), relation().check_of_shape())->is_prepared = true;
  const std::size_t number =
      call.log != nullptr ? call.log->note_sent({operation, scan_->filter_json(), scan_->ids}) : 0;
  const std::function<void()> start_again = [&] { page.clear(); };
  try {
    co_await pool_.read(statements, static_cast<std::uint64_t>(relation().oid), call, start_again);
  } catch (const Refusal& refusal) {
    if (refusal.is_missing_table() || refusal.is_missing_part() || refusal.may_be_missing_label()) {
      throw CollectionChanged(ErrorCode::BackendFailed, refusal.what());
    }
    throw;
  }
  if (call.log != nullptr) {
    call.log->note_answer(number, page.rows.size());
  }
}

void TableCursor::require_unique_ids(const Rows& rows) {
  // A unique key may have been dropped since it was listed, so it spares only the memory of earlier pages.
  if (relation().has_unique_ids) {
    ids_.clear();
  }
  for (const Row& row : rows) {
    if (!ids_.insert(row.id).second) {
      throw Error(
          ErrorCode::BackendFailed,
          R"(two of its rows have one id, and this needs to tell them apart; give it an "id" that is )"
          R"(unique in the backend's "columns")");
    }
  }
}

}  // namespace csqld::postgres
