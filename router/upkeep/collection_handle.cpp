#include "router/upkeep/collection_handle.hpp"

#include "router/backends/collection_error.hpp"

namespace csqld {

Task<> CollectionHandle::perform(const Action& action, std::size_t rows) const {
  // A write of many rows is several requests, each of which may build an index.
  const auto timeouts = static_cast<Clock::rep>(1 + (rows / 500));
  const Budget budget{Clock::now() + (timeouts * snapshot_->settings().limits.timeout), stop_};
  const Call call{budget};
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
    if (now.id != info.id || now.dimension != info.dimension) {
      throw CollectionChanged(ErrorCode::BackendFailed, "it has just been changed; try again");
    }
  };
  co_await perform(confirm);
}

Task<std::size_t> CollectionHandle::count() const {
  std::size_t rows = 0;
  const Action count = [&](Backend& backend, const CollectionInfo& info, const Call& call) -> Task<> {
    rows = co_await backend.count(info, call);
  };
  co_await perform(count);
  co_return rows;
}

Task<Rows> CollectionHandle::get(const Selection& selection, Fields fields, Page page) const {
  Rows rows;
  const Action get = [&](Backend& backend, const CollectionInfo& info, const Call& call) -> Task<> {
    rows = co_await backend.get(info, selection, fields, page, call);
  };
  co_await perform(get);
  for (Row& row : rows) {
    row.collection = collection().name;
  }
  co_return rows;
}

Task<Rows> CollectionHandle::page(Fields fields, Page page) const {
  const Selection everything;
  co_return co_await get(everything, fields, page);
}

Task<Rows> CollectionHandle::rows_with_ids(std::span<const std::string> ids, Fields fields) const {
  Rows found;
  while (!ids.empty()) {
    const auto part = ids.first(std::min(ids.size(), max_ids_per_request(*collection().backend)));
    Selection selection;
    selection.ids.assign(part.begin(), part.end());
    const Page all{0, part.size()};
    Rows rows = co_await get(selection, fields, all);
    found.insert(found.end(), std::make_move_iterator(rows.begin()), std::make_move_iterator(rows.end()));
    ids = ids.subspan(part.size());
  }
  co_return found;
}

Task<> CollectionHandle::upsert(std::span<const RowChange> changes) const {
  const Action upsert = [&](Backend& backend, const CollectionInfo& info, const Call& call) {
    return backend.upsert(info, changes, call);
  };
  co_await perform(upsert, changes.size());
}

Task<> CollectionHandle::remove(std::span<const std::string> ids) const {
  const Action remove = [&](Backend& backend, const CollectionInfo& info, const Call& call) {
    return backend.remove(info, ids, call);
  };
  co_await perform(remove, ids.size());
}

}  // namespace csqld
