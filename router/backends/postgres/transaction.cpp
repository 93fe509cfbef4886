#include "router/backends/postgres/transaction.hpp"

#include <fmt/core.h>

#include "router/backends/postgres/changes.hpp"
#include "router/backends/postgres/dialect.hpp"
#include "router/backends/postgres/links.hpp"
#include "router/backends/postgres/listing.hpp"
#include "router/backends/postgres/receipt.hpp"
#include "router/backends/postgres/schema.hpp"
#include "router/backends/postgres/unique_keys.hpp"
#include "router/io/workers.hpp"

namespace csqld::postgres {
namespace {

Task<> blaming_the_write(Task<> work) {
  try {
    co_await std::move(work);
  } catch (const Refusal& refusal) {
    if (refusal.is_missing_table() || refusal.is_missing_part()) {
      throw CollectionChanged(ErrorCode::BackendFailed, refusal.what());
    }
    throw Error(refusal.code_for_write(), refusal.what());
  }
}

class TableTransaction final : public Transaction {
 public:
  TableTransaction(Pool& pool, Pool& aside, std::size_t most_rows)
      : open_(pool), aside_(aside), most_rows_(most_rows) {}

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
    cluster_ = relations.begin()->second->cluster;
    has_one_snapshot_ = !can_lock_rows && call.guard->relies_on_old;
    std::vector<Statement> locks;
    locks.reserve(2 * relations.size());
    // The snapshot must be taken after any migration that the removal would wait for.
    for (const CollectionInfo* table : tables) {
      if (has_one_snapshot_ && call.guard->moves_rows && relation_of(*table).can_be_locked &&
          table->hidden_column.empty()) {
        locks.emplace_back(fmt::format("LOCK {} IN ROW EXCLUSIVE MODE", relation_of(*table).sql));
      }
    }
    for (const auto& numbered : relations) {
      locks.push_back(lock_for_changing(*numbered.second));
    }
    const auto subject = static_cast<std::uint64_t>(relations.begin()->first);
    co_await open_.begin(subject, has_one_snapshot_, call);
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
    if (call.guard->moves_rows) {
      statements.push_back(check_of_keys(collection));
    }
    co_await blaming_the_write(open_.run(statements, call));
    changed_.insert(&collection);
    if (call.guard->moves_rows) {
      co_await require_same_columns(collection, call);
    }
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
    if (std::ranges::any_of(changes, [](const RowChange& change) { return change.stored != nullptr; })) {
      changed_.insert(&collection);
      statements.push_back(check_of_keys(collection));
    }
    co_await blaming_the_write(open_.run(statements, call));
  }

  Task<std::string> check(const Call& call) override {
    co_await require_same_links(call);
    Receipt receipt(cluster_);
    std::vector<Statement> statements;
    statements.emplace_back("SET CONSTRAINTS ALL IMMEDIATE");
    statements.push_back(receipt.statement_to_read());
    co_await blaming_the_write(open_.run(statements, call));
    if (call.guard->needs_receipt) {
      co_await receipt.make_durable(aside_, call);
    }
    co_return receipt.text();
  }

  Task<> commit(const Call& call) override { return blaming_the_write(open_.commit(call)); }

 private:
  [[noreturn]] static void throw_altered() {
    throw Error(ErrorCode::Conflict,
                "its columns, unique keys or foreign keys have just been changed; try again");
  }

  // A new key could mean that another row was replaced. It follows the change, whose lock keeps later ones
  // out.
  static Statement check_of_keys(const CollectionInfo& collection) {
    Statement select = unique_keys_of(relation_of(collection));
    select.on_row = [&collection](const Result& row) {
      if (rest_of_key(relation_of(collection), row.bytes(0)) != collection.rest_of_key) {
        throw_altered();
      }
    };
    return select;
  }

  // A new column would let a removal take more than was read. Its lock now keeps those out.
  Task<> require_same_columns(const CollectionInfo& collection, const Call& call) {
    const Relation& relation = relation_of(collection);
    bool is_altered = false;
    std::vector<Statement> statements = {relation.check_of_shape(), hidden_column_of(relation)};
    statements.back().on_row = [&](const Result& row) {
      is_altered = row.bytes(0) != collection.hidden_column;
    };
    try {
      co_await open_.run(statements, call);
    } catch (const CollectionChanged&) {
      is_altered = true;
    }
    if (is_altered) {
      throw_altered();
    }
  }

  // A new foreign key would have carried the changes further than was allowed for. Their locks now keep those
  // out, but a snapshot does not show one that came after it.
  Task<> require_same_links(const Call& call) {
    if (changed_.empty()) {
      co_return;
    }
    Links links;
    const Statement select = links.statement_to_read();
    const std::function<void()> start_again = [&] { links = Links(); };
    Task<> reading = has_one_snapshot_ ? aside_.read(std::span(&select, 1), Pool::kCatalog, call, start_again)
                                       : open_.run(std::span(&select, 1), call);
    co_await std::move(reading);
    for (const CollectionInfo* collection : changed_) {
      const std::int64_t table = relation_of(*collection).oid;
      if (links.has_children(table) && links.ties_of(table) != collection->ties) {
        throw_altered();
      }
    }
  }

  Pool::OpenTransaction open_;
  Pool& aside_;
  std::size_t most_rows_;
  std::string cluster_;
  bool has_one_snapshot_ = false;
  std::set<const CollectionInfo*> changed_;  // those of which it has changed or removed stored rows
};

}  // namespace

Task<std::unique_ptr<Transaction>> begin_transaction(Pool& pool, Pool& aside,
                                                     std::span<const CollectionInfo* const> tables,
                                                     std::size_t most_rows, const Call& call) {
  auto transaction = std::make_unique<TableTransaction>(pool, aside, most_rows);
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
