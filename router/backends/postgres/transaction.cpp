#include "router/backends/postgres/transaction.hpp"

#include <fmt/core.h>

#include "router/backends/postgres/changes.hpp"
#include "router/backends/postgres/dialect.hpp"
#include "router/backends/postgres/schema.hpp"
#include "router/io/workers.hpp"

namespace csqld::postgres {
namespace {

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
    std::vector<Statement> locks;
    locks.reserve(relations.size());
    for (const auto& numbered : relations) {
      locks.push_back(lock_for_changing(*numbered.second));
    }
    const auto subject = static_cast<std::uint64_t>(relations.begin()->first);
    co_await open_.begin(subject, !can_lock_rows && call.guard->check_old, call);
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

  Task<> check(const Call& call) override {
    static const std::vector<Statement> kCheck = {{"SET CONSTRAINTS ALL IMMEDIATE"}};
    return blaming_the_write(open_.run(kCheck, call));
  }

  Task<> commit(const Call& call) override { return blaming_the_write(open_.commit(call)); }

 private:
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

Statement lock_for_changing(const Relation& relation) {
  Statement statement;
  statement.sql =
      fmt::format("SELECT pg_advisory_xact_lock(hashtext('csqld changes a table'), {}::oid::int4)",
                  statement.parameters.add(std::to_string(relation.oid), "int8"));
  return statement;
}

}  // namespace csqld::postgres
