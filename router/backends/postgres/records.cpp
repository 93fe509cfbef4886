// Each record is a row of one table, whose primary key is the put-if-absent that the journal needs.

#include "router/backends/postgres/records.hpp"

#include <fmt/core.h>

#include "router/backends/postgres/pool.hpp"
#include "router/backends/postgres/schema.hpp"
#include "router/io/workers.hpp"

namespace csqld::postgres {
namespace {

class TableRecords final : public RecordStore {
 public:
  TableRecords(const BackendSettings& settings, CallCounts& counts)
      : pool_(settings.connection, kConnections, counts),
        table_(quoted_name(settings.schema) + '.' + quoted_name(std::string(kStatePrefix) + "journal")) {}

  Task<Log> read_from(std::uint64_t number, const Call& call) override {
    Log log;
    Statement select;
    select.sql = fmt::format("SELECT number, bytes FROM {} WHERE number >= {}", table_,
                             select.parameters.count(number));
    select.on_row = [&](const Result& row) {
      log[static_cast<std::uint64_t>(row.integer(0))] = row.bytes(1);
    };
    co_await run_if_table_exists(select, kLog, call);
    co_return log;
  }

  Task<> append(std::uint64_t number, const std::string& bytes, const Call& call) override {
    return add(fmt::format("log-{}", number), number, bytes, call);
  }

  Task<> trim_below(std::uint64_t number, const Call& call) override {
    Statement remove;
    remove.sql = fmt::format("DELETE FROM {} WHERE number < {}", table_, remove.parameters.count(number));
    co_await run_if_table_exists(remove, kLog, call);
  }

  Task<> put(const std::string& name, const std::string& bytes, const Call& call) override {
    return add(name, std::nullopt, bytes, call);
  }

  Task<std::optional<std::string>> get(const std::string& name, const Call& call) override {
    std::optional<std::string> bytes;
    Statement select;
    select.sql = fmt::format("SELECT bytes FROM {} WHERE name = {}", table_, select.parameters.text(name));
    select.on_row = [&](const Result& row) { bytes = row.bytes(0); };
    co_await run_if_table_exists(select, kOthers, call);
    co_return bytes;
  }

  Task<std::vector<std::string>> names(const Call& call) override {
    std::set<std::string> names;
    Statement select{fmt::format("SELECT name FROM {} WHERE number IS NULL", table_)};
    select.on_row = [&](const Result& row) { names.emplace(row.bytes(0)); };
    co_await run_if_table_exists(select, kOthers, call);
    co_return std::vector<std::string>(names.begin(), names.end());
  }

  Task<> remove(const std::vector<std::string>& names, const Call& call) override {
    Statement remove;
    remove.sql =
        fmt::format("DELETE FROM {} WHERE name = ANY({})", table_, remove.parameters.list(names, "text"));
    co_await run_if_table_exists(remove, kOthers, call);
  }

 private:
  static constexpr std::size_t kConnections = 2;
  // Each has a connection to itself.
  static constexpr std::uint64_t kLog = 0;
  static constexpr std::uint64_t kOthers = 1;

  // False if it does not. Every statement here may be run twice.
  Task<bool> run_if_table_exists(const Statement& statement, std::uint64_t subject, const Call& call) {
    const std::function<void()> nothing_to_undo = [] {};
    try {
      co_await pool_.read(std::span(&statement, 1), subject, call, nothing_to_undo);
    } catch (const Refusal& refusal) {
      if (!refusal.is_missing_table()) {
        throw;
      }
      co_return false;
    }
    co_return true;
  }

  Task<> add(std::string name, std::optional<std::uint64_t> number, const std::string& bytes,
             const Call& call) {
    constexpr std::size_t kLarge = std::size_t{256} << 10U;
    Statement insert;
    const std::function<void()> encode = [&] {
      Parameters& values = insert.parameters;
      insert.sql =
          fmt::format("INSERT INTO {} VALUES ({}, {}, {}) ON CONFLICT DO NOTHING", table_, values.text(name),
                      number ? values.count(*number) : "NULL", values.bytes(bytes));
    };
    co_await offload_if(bytes.size() > kLarge, encode, call.budget);
    const std::uint64_t subject = number ? kLog : kOthers;
    const bool has_table = co_await run_if_table_exists(insert, subject, call);
    if (!has_table) {
      std::vector<Statement> statements(1, lock_for_creating());
      statements.emplace_back(fmt::format(
          "CREATE TABLE IF NOT EXISTS {} (name text PRIMARY KEY, number int8 UNIQUE, bytes bytea NOT NULL)",
          table_));
      statements.push_back(std::move(insert));
      co_await pool_.write(statements, subject, call);
    }
  }

  Pool pool_;
  std::string table_;
};

}  // namespace

std::unique_ptr<RecordStore> make_record_store(const BackendSettings& settings, CallCounts& counts) {
  return std::make_unique<TableRecords>(settings, counts);
}

}  // namespace csqld::postgres
