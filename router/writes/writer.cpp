#include "router/writes/writer.hpp"

#include <fmt/core.h>

#include "router/io/concurrently.hpp"
#include "router/io/workers.hpp"
#include "router/upkeep/analyze.hpp"

namespace csqld {

void require_writable(const Table& table) {
  if (!table.settings->writable) {
    throw Error(ErrorCode::Forbidden,
                "table " + table.name() + R"( is not writable; that takes "writable": true in its config)");
  }
  // Moving a row between two names of one collection would delete it.
  std::map<std::string_view, std::string> names_by_id;
  for (const Collection& collection : table.collections) {
    if (const auto [other, first] = names_by_id.emplace(collection.info.id, collection.name);
        !first && collection.exists()) {
      throw TableError(
          {table.name(), {other->second, collection.name}}, ErrorCode::Conflict,
          fmt::format(
              "{} and {} have the same id, so they may be one collection; name it through one backend only",
              other->second, collection.name));
    }
  }
}

Task<Gate::Permit> Writer::lock(const std::string& table, const Budget& budget) {
  jobs_.require_no_rebuild(table);
  return locks_.enter(table, budget);
}

Task<> Writer::announced(const std::string& table, const WriteIntent& intent, Task<> work) {
  const auto announced_work = [&]() -> Task<> {
    co_await statistics_.begin_writing(intent.collections);
    if (intent.activity != Activity::None) {
      co_await state_.begin(table, intent.activity, intent.moving_ids);
    }
    co_await std::move(work);
  };
  const std::function<Task<>()> finish = [&]() -> Task<> {
    statistics_.end_writing(intent.collections);
    if (intent.activity != Activity::None) {
      co_await state_.end(table);
    }
  };
  co_await with_cleanup(announced_work(), finish);
}

Task<std::size_t> Writer::write(const std::string& table, std::string_view lines, const Access& access,
                                MemoryAccount* memory) {
  jobs_.require_no_rebuild(table);
  MemoryCharge charge(memory, "its rows", MemoryCharge::Use::Buffer);
  std::vector<NumberedRow> rows;
  const std::function<void()> read = [&] { rows = read_row_lines(lines, &charge); };
  co_await offload(read);
  if (rows.empty()) {
    co_return 0;
  }
  const Budget unlimited;
  const Gate::Permit permit = co_await lock(table, unlimited);
  // The catalog is nearly always right. Whatever goes wrong before a row is changed earns a fresh listing.
  for (const auto check : {Refresher::Check::Count, Refresher::Check::Listing}) {
    std::optional<TableWrite> write;
    try {
      co_await refresher_.require(table, check);
      co_await state_.prepare_to_place_rows(table, false);
      write.emplace(state_, directory_.current(), table, rows, access, memory);
      require_writable(write->table());
      co_await write->prepare();
    } catch (const Error& error) {
      const bool stale =
          dynamic_cast<const StaleCatalog*>(&error) != nullptr ||
          (dynamic_cast<const RowError*>(&error) != nullptr && error.code() != ErrorCode::BackendFailed);
      if (check == Refresher::Check::Listing || !stale) {
        throw;
      }
      continue;
    }
    const WriteIntent intent = write->intent();
    co_await announced(table, intent, write->apply());
    break;
  }
  co_return rows.size();
}

Task<RebuildReport> Writer::rebuild(std::string table, std::size_t batch_size) {
  jobs_.require_no_rebuild(table);
  Jobs::Progress progress(jobs_, "rebuild", table);
  try {
    const Budget unlimited;
    const Gate::Permit permit = co_await locks_.enter(table, unlimited);
    co_await refresher_.require(table);
    co_await state_.prepare_to_place_rows(table, true);
    const SnapshotPtr snapshot = directory_.current();
    const auto resolved = snapshot->configured_table(table);
    require_writable(*resolved);

    RebuildReport report;
    report.rows_checked = co_await measure_job(*snapshot, *resolved, progress);
    const WriteIntent intent{Activity::Rebuild, keys_of(*resolved), {}};
    co_await announced(table, intent,
                       move_misplaced_rows(state_, *snapshot, *resolved, batch_size, progress, report));
    co_return report;
  } catch (const std::exception& error) {
    progress.fail(error.what());
    throw;
  }
}

}  // namespace csqld
