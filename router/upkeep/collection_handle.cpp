#include "router/upkeep/collection_handle.hpp"

#include "planner/plan/scans.hpp"
#include "router/backends/collection_error.hpp"
#include "router/io/workers.hpp"

namespace csqld {

Task<> CollectionHandle::perform(const Action& action, std::size_t rows, WriteGuard* guard) const {
  // A write of many rows is several requests, each of which may build an index.
  const auto timeouts = static_cast<Clock::rep>(1 + (rows / 500));
  const Budget budget{Clock::now() + (timeouts * snapshot_->settings().limits.timeout), stop_};
  const Call call{.budget = budget, .guard = guard};
  try {
    require_existing(collection());
    co_await action(snapshot_->backend_of(collection()), collection().info, call);
  } catch (const Error& error) {
    rethrow_naming(*table_, collection(), error);
  }
}

Task<> CollectionHandle::confirm_unchanged() const {
  const Action confirm = [&](Backend& backend, const CollectionInfo& info, const Call& call) -> Task<> {
    const CollectionInfo now = co_await backend.describe(info.name, call);
    if (now.id != info.id || now.dimension != info.dimension || now.ties != info.ties ||
        now.hidden_column != info.hidden_column || now.rest_of_key != info.rest_of_key) {
      throw CollectionChanged(ErrorCode::BackendFailed, "it has just been changed; try again");
    }
  };
  co_await perform(confirm);
}

Task<> CollectionHandle::wait_for_transactions() const {
  const Action wait = [](Backend& backend, const CollectionInfo& info, const Call& call) {
    return backend.wait_for_transactions(info, call);
  };
  co_await perform(wait);
}

Task<std::size_t> CollectionHandle::count() const {
  std::size_t rows = 0;
  const Action count = [&](Backend& backend, const CollectionInfo& info, const Call& call) -> Task<> {
    rows = co_await backend.count(info, call);
  };
  co_await perform(count);
  co_return rows;
}

Task<Space> CollectionHandle::space() const {
  Space space = Space::L2;
  const Action measure = [&](Backend& backend, const CollectionInfo& info, const Call& call) -> Task<> {
    space = co_await backend.measure_space(info, info.dimension.value_or(0), call);
  };
  co_await perform(measure);
  co_return space;
}

Task<std::string> CollectionHandle::blueprint() const {
  std::string blueprint;
  const Action read = [&](Backend& backend, const CollectionInfo& info, const Call& call) -> Task<> {
    blueprint = co_await backend.blueprint_of(info, call);
  };
  co_await perform(read);
  co_return blueprint;
}

Task<> CollectionHandle::scan(Predicate filter, Fields fields, const TakePage& take) const {
  std::shared_ptr<const Prepared> prepared;
  const std::function<void()> prepare = [&] {
    prepared = prepare_scan(collection(), {.filter = filter, .needs_unique_ids = !filter.is_true()});
  };
  co_await offload(prepare);
  std::unique_ptr<Cursor> cursor;
  Rows rows;
  const Action read = [&](Backend& backend, const CollectionInfo& info, const Call& call) -> Task<> {
    if (!cursor) {
      cursor = backend.open(info, prepared, {fields | prepared->leftover.needs()});
    }
    rows = co_await cursor->next(kNoLimit, call);
  };
  while (!filter.is_false() && !(cursor && cursor->done())) {
    co_await perform(read);
    for (Row& row : rows) {
      row.collection = collection().name;
    }
    std::erase_if(rows, [&](const Row& row) { return !prepared->leftover.accepts(row); });
    co_await take(rows, *cursor);
  }
}

Task<Rows> CollectionHandle::rows_with_ids(std::span<const std::string> ids, Fields fields) const {
  Rows found;
  const TakePage keep = [&](Rows& rows, Cursor& /*cursor*/) -> Task<> {
    append(found, rows);
    co_return;
  };
  const Predicate among = Predicate::among_ids(ids);
  co_await scan(among, fields, keep);
  co_return found;
}

Task<> CollectionHandle::upsert(std::span<const RowChange> changes, WriteGuard& guard) const {
  const Action upsert = [&](Backend& backend, const CollectionInfo& info, const Call& call) {
    return backend.upsert(info, changes, call);
  };
  co_await perform(upsert, changes.size(), &guard);
}

Task<> CollectionHandle::remove(std::span<const std::string> ids, WriteGuard& guard) const {
  const Action remove = [&](Backend& backend, const CollectionInfo& info, const Call& call) {
    return backend.remove(info, ids, call);
  };
  co_await perform(remove, ids.size(), &guard);
}

}  // namespace csqld
