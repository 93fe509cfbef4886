#include "router/backends/postgres/postgres.hpp"

#include <fmt/core.h>

#include "router/backends/postgres/cursors.hpp"
#include "router/backends/postgres/description.hpp"
#include "router/backends/postgres/links.hpp"
#include "router/backends/postgres/listing.hpp"
#include "router/backends/postgres/receipt.hpp"
#include "router/backends/postgres/records.hpp"
#include "router/backends/postgres/schema.hpp"
#include "router/backends/postgres/transaction.hpp"
#include "router/io/workers.hpp"

namespace csqld::postgres {
namespace {

class PostgresBackend final : public Backend {
 public:
  explicit PostgresBackend(BackendSettings settings)
      : settings_(std::move(settings)),
        pool_(settings_.connection, settings_.limits.max_concurrent_reads, counts()),
        aside_(settings_.connection, 1, counts()),
        records_(make_record_store(settings_, counts())) {}

  Task<Listing> list(const Call& call) override { return read_listing(std::nullopt, call); }

  Task<> check_exists(const Listing& listing, const Call& call) override {
    Statement select;
    select.sql =
        "SELECT 'x'::text FROM pg_namespace WHERE nspname = " + select.parameters.add(settings_.schema);
    const auto found = co_await pool_.first_value(select, call);
    if (!found) {
      throw Error(ErrorCode::BackendFailed, "the schema " + settings_.schema + " does not exist");
    }
    for (const auto& [name, roles] : settings_.columns) {
      const auto listed = listing.collections.find(name);
      const std::string fault = listed == listing.collections.end()
                                    ? R"("columns" names it, but it is not there or may not be read)"
                                    : relation_of(listed->second).fault;
      if (!fault.empty()) {
        throw Error(ErrorCode::BackendFailed, fmt::format("table {}: {}", name, fault));
      }
    }
  }

  std::optional<std::string> refusal_to_create(const std::string& name) const override {
    constexpr std::size_t kLongest = 63;
    if (name.empty() || name.size() > kLongest || !is_storable_text(name)) {
      return "PostgreSQL takes 1 to 63 bytes of text";
    }
    return Backend::refusal_to_create(name);
  }

  Task<CollectionInfo> describe(const std::string& name, const Call& call) override {
    const Listing listing = co_await read_listing(name, call);
    if (!listing.collections.contains(name)) {
      throw CollectionChanged(ErrorCode::BackendFailed, "there is no such table");
    }
    co_return listing.collections.at(name);
  }

  Task<std::size_t> count_collections(const Call& call) override {
    Statement select = count_of_relations(settings_.schema);
    const auto count = co_await pool_.first_value(select, call);
    co_return static_cast<std::size_t>(integer_in(count.value()));
  }

  Task<std::size_t> count(const CollectionInfo& collection, const Call& call) override {
    static const Grouping kCount{.aggregates = {Aggregate()}};
    const auto cursor = open(collection, collection.dialect->prepare({.partial = &kCount}), {});
    std::size_t count = 0;
    while (!cursor->done()) {
      const Rows rows = co_await cursor->next(kNoLimit, call);
      for (const Row& row : rows) {
        count += row.computed.empty() ? 1 : static_cast<std::size_t>(row.computed.front().integer());
      }
    }
    co_return count;
  }

  std::unique_ptr<Cursor> open(const CollectionInfo& collection, const std::shared_ptr<const Prepared>& scan,
                               const CursorOptions& options) override {
    return open_cursor(pool_, collection.space, std::static_pointer_cast<const TableScan>(scan), options);
  }

  // A table that awaits its first row has nothing but its space to change, so it need not make way.
  Task<> discard_unused(const CollectionInfo& /*collection*/, const Call& /*call*/) override { co_return; }

  Task<> create(const std::string& name, Space space, const std::string& /*blueprint*/,
                const Call& call) override {
    if (const auto refusal = refusal_to_create(name)) {
      throw Error(ErrorCode::BackendFailed, *refusal);
    }
    Listing listing = co_await read_listing(name, call);
    if (listing.collections.empty()) {
      co_await create_table(name, space, call);
    } else if (const CollectionInfo& there = listing.collections.at(name); there.is_unused()) {
      const Statement comment = statement_to_set_space(relation_of(there), space);
      co_await pool_.write(std::span(&comment, 1), Pool::kCatalog, call);
    }
  }

  Task<std::unique_ptr<Transaction>> begin(std::span<const CollectionInfo* const> collections,
                                           const Call& call) override {
    return begin_transaction(pool_, aside_, collections, settings_.limits.max_write_rows, call);
  }

  Task<> wait_for_transactions(const CollectionInfo& collection, const Call& call) override {
    Statement lock = lock_for_changing(relation_of(collection));
    co_await pool_.first_value(lock, call, static_cast<std::uint64_t>(relation_of(collection).oid));
  }

  Task<std::optional<bool>> was_committed(const std::string& receipt, const Call& call) override {
    std::string server = co_await cluster(call);
    const Receipt here(std::move(server));
    co_return co_await here.was_committed(receipt, pool_, call);
  }

  RecordStore& records() override { return *records_; }

 private:
  // Tables of two servers can have the same numbers. Some hosts do not let their users see this.
  Task<std::string> cluster(const Call& call) {
    Statement allowed{"SELECT 'x'::text WHERE has_function_privilege('pg_control_system()', 'EXECUTE')"};
    Statement select{"SELECT system_identifier::text FROM pg_control_system()"};
    std::optional<std::string> value = co_await pool_.first_value(allowed, call);
    if (value) {
      value = co_await pool_.first_value(select, call);
    }
    co_return value.value_or("");
  }

  Task<Listing> read_listing(std::optional<std::string> only_name, const Call& call) {
    const std::string server = co_await cluster(call);
    ByName<std::string> descriptions;
    Links links;
    std::vector<Statement> selects;
    selects.push_back(links.statement_to_read());
    selects.push_back(descriptions_of_relations(settings_.schema, only_name));
    selects.back().on_row = [&](const Result& row) {
      descriptions[std::string(row.bytes(0))] = row.bytes(1);
    };
    const std::function<void()> start_again = [&] {
      descriptions.clear();
      links = Links();
    };
    co_await pool_.read(selects, Pool::kCatalog, call, start_again);
    Listing listing;
    const std::function<void()> read = [&] {
      const std::scoped_lock lock(mutex_);
      std::erase_if(known_,
                    [&](const auto& entry) { return !only_name && !descriptions.contains(entry.first); });
      for (const auto& [name, description] : descriptions) {
        // An unchanged table keeps its dialect, by which the catalog sees that it is unchanged.
        auto& [source, described] = known_[name];
        if (source != server + description) {
          described = read_description(name, description, server, settings_);
          source = server + description;
        }
        CollectionInfo& info = listing.collections[name] = described.info;
        info.ties = links.ties_of(relation_of(info).oid);
        listing.keys[name] = described.keys;
      }
    };
    co_await offload(read);
    co_return listing;
  }

  Task<> create_table(const std::string& name, Space space, const Call& call) {
    Statement where_is_pgvector{
        "SELECT nspname::text FROM pg_extension JOIN pg_namespace n ON n.oid = extnamespace WHERE extname = "
        "'vector'"};
    std::optional<std::string> pgvector = co_await pool_.first_value(where_is_pgvector, call);
    if (!pgvector) {
      const std::vector<Statement> install = {lock_for_creating(), {"CREATE EXTENSION IF NOT EXISTS vector"}};
      co_await pool_.write(install, Pool::kCatalog, call);
      pgvector = co_await pool_.first_value(where_is_pgvector, call);
    }
    const std::vector<Statement> statements = statements_to_create(
        quoted_name(settings_.schema) + '.' + quoted_name(name), quoted_name(pgvector.value()), space);
    std::exception_ptr failure;
    try {
      co_await pool_.write(statements, Pool::kCatalog, call);
    } catch (const Refusal&) {
      failure = std::current_exception();
    }
    if (failure) {
      // Another replica may have come first.
      const Listing listing = co_await read_listing(name, call);
      if (listing.collections.empty()) {
        std::rethrow_exception(failure);
      }
    }
  }

  BackendSettings settings_;
  Pool pool_;
  Pool aside_;  // for what a transaction cannot do itself, while it holds a connection of the other
  std::unique_ptr<RecordStore> records_;
  std::mutex mutex_;
  ByName<std::pair<std::string, Described>> known_;  // with what each was read from
};

}  // namespace
}  // namespace csqld::postgres

namespace csqld {

std::shared_ptr<Backend> make_postgres_backend(const BackendSettings& settings) {
  return std::make_shared<postgres::PostgresBackend>(settings);
}

}  // namespace csqld
