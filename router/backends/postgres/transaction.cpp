#include "router/backends/postgres/transaction.hpp"

#include <fmt/core.h>

#include "router/backends/postgres/changes.hpp"
#include "router/backends/postgres/dialect.hpp"
#include "router/backends/postgres/links.hpp"
#include "router/backends/postgres/listing.hpp"
#include "router/backends/postgres/schema.hpp"
#include "router/io/workers.hpp"

namespace csqld::postgres {
namespace {

// A server that has crashed or been replaced can give a transaction's number to another. Either also gives it
// new statistics, which a clean restart does not.
constexpr std::string_view kServerLife = "concat(pg_stat_get_bgwriter_stat_reset_time())";

Task<> blaming_the_write(Task<> work) {
  try {
    co_await std::move(work);
  } catch (const Refusal& refusal) {
    if (refusal.is_missing_table() || refusal.is_missing_column()) {
      throw CollectionChanged(ErrorCode::BackendFailed, refusal.what());
    }
    throw Error(refusal.code_for_write(), refusal.what());
  }
}

class TableTransaction final : public Transaction {
 public:
  TableTransaction(Pool& pool, std::size_t most_rows) : open_(pool), most_rows_(most_rows) {}

  Task<> begin(std::span<const CollectionInfo* const> tables, const Call& call) {
    // In one order, so that two transactions cannot wait for each other.
    std::map<std::int64_t, const Relation*> relations;
    bool can_lock_rows = true;
    for (const CollectionInfo* table : tables) {
      const Relation& relation = relation_of(*table);
      relation.require_usable();
      relations[relation.oid] = &relation;
      can_lock_rows = can_lock_rows && relation.can_lock_rows;
    }
    const bool one_snapshot = !can_lock_rows && call.guard->relies_on_old;
    std::vector<Statement> locks;
    locks.reserve(2 * relations.size());
    // The snapshot must be taken after any migration that the removal would wait for.
    for (const CollectionInfo* table : tables) {
      if (one_snapshot && call.guard->moves_rows && relation_of(*table).can_be_locked &&
          table->hidden_column.empty()) {
        locks.emplace_back(fmt::format("LOCK {} IN ROW EXCLUSIVE MODE", relation_of(*table).sql));
      }
    }
    for (const auto& numbered : relations) {
      locks.push_back(lock_for_changing(*numbered.second));
    }
    const auto subject = static_cast<std::uint64_t>(relations.begin()->first);
    co_await open_.begin(subject, one_snapshot, call);
    co_await blaming_the_write(open_.run(locks, call));
  }

  Task<> remove(const CollectionInfo& collection, std::span<const RowChange> removals,
                const Call& call) override {
    // They are one statement, or else one part's foreign keys would change the rows of the next.
    std::vector<Statement> statements;
    const std::function<void()> encode = [&] {
      statements = statements_to_remove(relation_of(collection), removals, *call.guard);
    };
    co_await offload(encode);
    co_await blaming_the_write(open_.run(statements, call));
    co_await require_unaltered(collection, call);
  }

  Task<> upsert(const CollectionInfo& collection, std::span<const RowChange> changes,
                const Call& call) override {
    std::vector<Statement> statements;
    const std::function<void()> encode = [&] {
      statements = statements_to_store(collection, changes, most_rows_, *call.guard);
    };
    co_await offload(encode);
    // In the same transaction, so that rows which are refused fix no dimension.
    if (const std::size_t dimension = changes.front().row->embedding.size();
        collection.is_unused() && dimension > 0) {
      std::ranges::move(statements_to_index(relation_of(collection), collection.space, dimension),
                        std::back_inserter(statements));
    }
    co_await blaming_the_write(open_.run(statements, call));
  }

  Task<std::string> check(const Call& call) override {
    std::string receipt;
    std::vector<Statement> statements;
    statements.emplace_back("SET CONSTRAINTS ALL IMMEDIATE");
    statements.emplace_back(fmt::format("SELECT concat(pg_current_xact_id(), ' ', {})", kServerLife));
    statements.back().on_row = [&](const Result& row) { receipt = row.bytes(0); };
    co_await blaming_the_write(open_.run(statements, call));
    co_return receipt;
  }

  Task<> commit(const Call& call) override { return blaming_the_write(open_.commit(call)); }

 private:
  // A new column or foreign key would let a removal take more than was allowed for. Its lock now keeps them
  // out.
  Task<> require_unaltered(const CollectionInfo& collection, const Call& call) {
    const Relation& relation = relation_of(collection);
    bool is_altered = false;
    Links links;
    std::vector<Statement> statements = {links.statement_to_read()};
    if (call.guard->moves_rows) {
      statements.push_back(relation.check_of_shape());
      statements.push_back(hidden_column_of(relation));
      statements.back().on_row = [&](const Result& row) {
        is_altered = row.bytes(0) != collection.hidden_column;
      };
    }
    try {
      co_await open_.run(statements, call);
    } catch (const CollectionChanged&) {
      is_altered = true;
    }
    const CollectionInfo::Ties ties = links.ties_of(relation.oid);
    if (is_altered || (!ties.dependent.empty() && ties != collection.ties)) {
      throw Error(ErrorCode::Conflict, "its columns or foreign keys have just been changed; try again");
    }
  }

  Pool::OpenTransaction open_;
  std::size_t most_rows_;
};

}  // namespace

Task<std::unique_ptr<Transaction>> begin_transaction(Pool& pool,
                                                     std::span<const CollectionInfo* const> tables,
                                                     std::size_t most_rows, const Call& call) {
  auto transaction = std::make_unique<TableTransaction>(pool, most_rows);
  co_await transaction->begin(tables, call);
  co_return transaction;
}

Task<std::optional<bool>> was_committed(Pool& pool, const std::string& receipt, const Call& call) {
  const std::size_t gap = receipt.find(' ');
  std::string status;
  bool is_same_life = false;
  Statement ask;
  ask.sql = fmt::format("SELECT pg_xact_status({}), {}", ask.parameters.add(receipt.substr(0, gap), "xid8"),
                        kServerLife);
  ask.on_row = [&](const Result& row) {
    status = row.bytes(0);
    is_same_life = row.bytes(1) == receipt.substr(gap + 1);
  };
  const std::function<void()> nothing_to_undo = [] {};
  try {
    co_await pool.read(std::span(&ask, 1), 0, call, nothing_to_undo);
  } catch (const Refusal& refusal) {
    if (!refusal.is_about_data()) {
      throw;
    }
    // The number lies in its future, so it has lost all trace of the transaction.
    co_return false;
  }
  if (status == "in progress" && is_same_life) {
    throw Error(ErrorCode::Unavailable, "the transaction of an earlier write has not ended yet");
  }
  const bool is_unsure = status.empty() || (status == "committed" && !is_same_life);
  co_return is_unsure ? std::nullopt : std::optional(status == "committed");
}

Statement lock_for_changing(const Relation& relation) {
  Statement statement;
  statement.sql =
      fmt::format("SELECT pg_advisory_xact_lock(hashtext('csqld changes a table'), {}::oid::int4)",
                  statement.parameters.add(std::to_string(relation.oid), "int8"));
  return statement;
}

}  // namespace csqld::postgres
