#include "router/upkeep/keepers.hpp"

#include "planner/binding/bind.hpp"
#include "router/io/concurrently.hpp"

namespace csqld {

Task<> Keepers::refresh_table(std::string table, Budget budget) {
  const SnapshotPtr snapshot = directory.current();
  const auto configured = snapshot->configured_table(table);
  std::vector<std::string> backends;
  for (const auto& [name, backend] : snapshot->settings().backends) {
    // Until its state is read, there is no knowing where else a table has rows.
    const bool unlisted = !snapshot->catalog->sources().listings.at(name)->failure.empty();
    if (configured ? configured->backends.contains(name) || (configured->integrity.pending && unlisted)
                   : backend.expose_collections) {
      backends.push_back(name);
    }
  }
  std::exception_ptr failure;
  const IndexedWork refresh = [&](std::size_t i) -> Task<> {
    try {
      co_await discovery.refresh(backends[i], budget);
    } catch (const Error&) {
      failure =
          !configured || configured->backends.contains(backends[i]) ? std::current_exception() : failure;
    }
  };
  co_await for_each_concurrently(backends.size(), backends.size(), refresh);
  co_await state.sync(table, budget);
  if (failure) {
    std::rethrow_exception(failure);
  }
}

Task<SnapshotPtr> Keepers::fresh_snapshot_with(std::string table) {
  co_await refresh_table(table, Budget::of(directory.current()->settings().limits.timeout));
  SnapshotPtr snapshot = directory.current();
  bind_table({table, 0}, *snapshot->catalog, {});
  co_return snapshot;
}

Task<> Keepers::while_writing(const std::string& table, const Intent& intent, Task<> work) {
  const auto announced_work = [&]() -> Task<> {
    co_await statistics.begin_writing(intent.collections);
    if (intent.activity != Activity::None) {
      co_await state.begin(table, intent.activity, intent.moving_ids);
    }
    co_await std::move(work);
  };
  const std::function<Task<>()> finish = [&]() -> Task<> {
    statistics.end_writing(intent.collections);
    if (intent.activity != Activity::None) {
      co_await state.end(table);
    }
  };
  co_await with_cleanup(announced_work(), finish);
}

void Keepers::require_no_rebuild(const std::string& table) const {
  if (jobs.is_running("rebuild", table)) {
    throw Error(ErrorCode::Conflict,
                "table " + table + " is being rebuilt; GET /v1/jobs shows how far that is");
  }
}

}  // namespace csqld
