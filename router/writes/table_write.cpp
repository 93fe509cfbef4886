#include "router/writes/table_write.hpp"

#include <algorithm>

#include "planner/binding/bind.hpp"
#include "planner/pruning/pruner.hpp"
#include "router/io/concurrently.hpp"
#include "router/io/workers.hpp"

namespace csqld {
namespace {

constexpr std::size_t kWritesAtOnce = 8;

// Only deleting a row does that. The store has just accepted these rows, and few are missing at a time.
Task<> take_documents_away(const CollectionHandle& handle, std::span<const RowChange> rows) {
  constexpr std::size_t kRowsAtOnce = 100;
  while (!rows.empty()) {
    const auto part = rows.first(std::min(kRowsAtOnce, rows.size()));
    std::vector<std::string> ids;
    for (const RowChange& change : part) {
      ids.push_back(change.row->id);
    }
    co_await handle.remove(ids);
    co_await handle.upsert(part);
    rows = rows.subspan(part.size());
  }
}

}  // namespace

TableWrite::TableWrite(StateManager& state, SnapshotPtr snapshot, const std::string& table,
                       std::vector<NumberedRow>& rows, const Access& access, MemoryAccount* memory)
    : state_(state),
      snapshot_(std::move(snapshot)),
      table_(bind_table({table, 0}, *snapshot_->catalog, access)),
      rows_(rows),
      token_filter_(bind_token_filter(access, table)),
      charge_(memory, "its vectors and the rows that it replaces; send fewer rows at a time",
              MemoryCharge::Use::Buffer) {}

Task<> TableWrite::prepare() {
  const std::function<void()> check = [&] { check_rows(*table_, rows_, token_filter_); };
  co_await offload(check);
  co_await embed_documents();
  check_dimensions(*table_, rows_);

  const StoredRows stored = co_await find_stored_rows();
  const std::function<void()> plan = [&] {
    for (auto& entry : plan_write(*table_, rows_, stored, token_filter_)) {
      writes_.emplace_back(CollectionHandle(*snapshot_, *table_, entry.first), std::move(entry.second));
    }
  };
  co_await offload(plan);
  // A renamed collection keeps its id, so the rows would go to a collection that is no longer the table's.
  const IndexedWork confirm = [&](std::size_t i) { return writes_[i].first.confirm_unchanged(); };
  co_await for_each_concurrently(writes_.size(), kWritesAtOnce, confirm);
}

WriteIntent TableWrite::intent() const {
  WriteIntent intent{activity(), {}, {}};
  for (const auto& [handle, write] : writes_) {
    intent.collections.push_back(handle.collection().key());
    intent.moving_ids.insert(intent.moving_ids.end(), write.left.begin(), write.left.end());
  }
  return intent;
}

Task<> TableWrite::embed_documents() {
  std::vector<std::string> texts;
  std::vector<NumberedRow*> unembedded;
  for (NumberedRow& line : rows_) {
    if (line.row.embedding.empty()) {
      texts.push_back(line.row.document.string());
      unembedded.push_back(&line);
    }
  }
  if (texts.empty()) {
    co_return;
  }
  constexpr std::size_t kUsualDimension = 1024;
  const auto& known = table_->one_per_dimension;
  const auto dimension = known.empty() ? std::nullopt : table_->collections[known.front()].info.dimension;
  charge_.add(texts.size() * dimension.value_or(kUsualDimension) * sizeof(float));
  const auto timeouts = static_cast<Clock::rep>(1 + (texts.size() / 32));
  const Call call{Budget::of(timeouts * snapshot_->settings().limits.timeout)};
  std::vector<Vector> vectors;
  try {
    vectors =
        co_await snapshot_->services->embedders.at(table_->settings->embedder)->embed_documents(texts, call);
  } catch (const TextRefused& refused) {
    throw RowError(*unembedded[refused.index()], refused.what(), refused.code());
  }
  for (std::size_t i = 0; i < vectors.size(); ++i) {
    unembedded[i]->row.embedding = std::move(vectors[i]);
  }
}

Task<StoredRows> TableWrite::find_stored_rows() {
  std::optional<Pruner> pruner;
  const std::function<void()> list_ids = [&] {
    std::vector<Value> ids;
    for (const NumberedRow& line : rows_) {
      ids.emplace_back(line.row.id);
    }
    pruner.emplace(*table_, Predicate::among(Column::id(), ValueSet::of(std::move(ids))),
                   Knowledge{!table_->integrity.needs_repartition(), false});
  };
  co_await offload(list_ids);
  const Fields fields =
      Fields{.document = true, .metadata = true} | token_filter_.value_or(Predicate()).needs();

  StoredRows stored;
  const IndexedWork look = [&](std::size_t position) -> Task<> {
    const CollectionHandle::TakePage keep = [&](Rows& found, Cursor& /*cursor*/) -> Task<> {
      charge_.add(bytes_of(found));
      for (Row& row : found) {
        std::string id = row.id;
        stored.emplace(std::move(id), StoredRow{position, std::move(row)});
      }
      co_return;
    };
    Predicate own_ids;
    const std::function<void()> prune = [&] { own_ids = pruner->residual(position).predicate; };
    co_await offload(prune);
    const CollectionHandle handle(*snapshot_, *table_, position);
    co_await handle.scan(own_ids, fields, keep);
  };
  co_await for_each_concurrently(table_->collections.size(), kWritesAtOnce, look);
  co_return stored;
}

Activity TableWrite::activity() const {
  Activity activity = Activity::None;
  for (const auto& [handle, write] : writes_) {
    if (!write.left.empty() || !write.cleared.empty()) {
      return Activity::MovingWrite;
    }
    if (state_.is_shared() && is_sealed_anywhere(*snapshot_->catalog, handle.collection())) {
      activity = Activity::SealedWrite;
    }
  }
  return activity;
}

Task<> TableWrite::apply() {
  const IndexedWork store = [&](std::size_t i) -> Task<> {
    co_await writes_[i].first.upsert(writes_[i].second.changes);
    co_await take_documents_away(writes_[i].first, writes_[i].second.cleared);
  };
  co_await for_each_concurrently(writes_.size(), kWritesAtOnce, store);
  if (activity() == Activity::MovingWrite) {
    co_await state_.confirm(table_->name());
  }
  const IndexedWork leave = [&](std::size_t i) { return writes_[i].first.remove(writes_[i].second.left); };
  co_await for_each_concurrently(writes_.size(), kWritesAtOnce, leave);
}

}  // namespace csqld
