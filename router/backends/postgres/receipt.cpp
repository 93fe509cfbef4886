#include "router/backends/postgres/receipt.hpp"

#include <fmt/core.h>
#include <spdlog/spdlog.h>

#include "parser/base/text.hpp"

namespace csqld::postgres {
namespace {

constexpr std::string_view kServerLife = "concat(pg_stat_get_bgwriter_stat_reset_time())";
constexpr std::string_view kTimeline = "left(pg_walfile_name(pg_current_wal_insert_lsn()), 8)";

}  // namespace

Statement Receipt::statement_to_read() {
  Statement statement{fmt::format("SELECT pg_current_xact_id()::text, {}", kServerLife)};
  statement.on_row = [this](const Result& row) {
    number_ = row.bytes(0);
    life_ = row.bytes(1);
  };
  return statement;
}

// Once a later transaction is on disk, no earlier number is given out again. A commit is flushed only if it
// has written something, and a large object is what any role can write without a table.
Task<> Receipt::make_durable(Pool& others, const Call& call) {
  Statement flush;
  flush.sql = fmt::format("SELECT {}, lo_unlink(lo_create(0)) WHERE {} = {}", kTimeline, kServerLife,
                          flush.parameters.text(life_));
  try {
    const std::optional<std::string> timeline = co_await others.first_value(flush, call);
    timeline_ = cluster_.empty() ? "" : timeline.value_or("");
  } catch (const Refusal& refusal) {
    spdlog::debug("a commit may be in doubt after a crash of the server: {}", refusal.what());
  }
}

std::string Receipt::text() const {
  return join({cluster_, number_, life_, timeline_}, "|");
}

Task<std::optional<bool>> Receipt::was_committed(std::string_view text, Pool& pool, const Call& call) const {
  const std::vector<std::string_view> parts = split(text, '|');
  if (parts.size() != 4 || parts[0] != cluster_) {
    co_return std::nullopt;
  }
  const std::string_view timeline = parts[3];
  std::string status;
  bool is_same_life = false;
  Statement ask;
  // A standby may not have heard of it yet.
  ask.sql = fmt::format("SELECT CASE WHEN pg_is_in_recovery() THEN 'standby' ELSE pg_xact_status({}) END, {}",
                        ask.parameters.add(std::string(parts[1]), "xid8"), kServerLife);
  ask.on_row = [&](const Result& row) {
    status = row.bytes(0);
    is_same_life = row.bytes(1) == parts[2];
  };
  const std::function<void()> nothing_to_undo = [] {};
  try {
    co_await pool.read(std::span(&ask, 1), Pool::kCatalog, call, nothing_to_undo);
  } catch (const Refusal& refusal) {
    if (!refusal.is_about_data()) {
      throw;
    }
    // The number lies in its future, so it has lost all trace of the transaction.
    co_return false;
  }
  if (status == "standby") {
    throw Error(ErrorCode::Unavailable, "it is a standby, and cannot say what became of an earlier write");
  }
  if (status == "in progress" && is_same_life) {
    throw Error(ErrorCode::Unavailable, "the transaction of an earlier write has not ended yet");
  }
  bool is_its_own_number = is_same_life;
  if (status == "committed" && !timeline.empty()) {
    Statement select{fmt::format("SELECT {}", kTimeline)};
    const std::optional<std::string> now = co_await pool.first_value(select, call);
    is_its_own_number = now == timeline;
  }
  const bool is_unsure = status.empty() || (status == "committed" && !is_its_own_number);
  co_return is_unsure ? std::nullopt : std::optional(status == "committed");
}

}  // namespace csqld::postgres
