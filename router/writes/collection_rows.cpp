#include "router/writes/collection_rows.hpp"

#include <ranges>

#include "planner/pruning/pruner.hpp"
#include "router/io/concurrently.hpp"
#include "router/io/workers.hpp"
#include "router/writes/write_plan.hpp"

namespace csqld {
namespace {

constexpr std::size_t kCollectionsAtOnce = 8;

template <class Map, class Work>
Task<> for_each_place(const Map& by_place, Work work) {
  auto next = by_place.begin();
  const IndexedWork one = [&](std::size_t /*index*/) {
    const auto& [place, item] = *next++;
    return work(place, item);
  };
  co_await for_each_concurrently(by_place.size(), kCollectionsAtOnce, one);
}

// Backends that are two schemas of one database share a transaction, as two could wait for each other.
std::string store_with(const BackendSettings& own, const Settings& settings) {
  for (const auto& [name, backend] : settings.backends) {
    if (backend.type == own.type && backend.connection == own.connection) {
      return name;
    }
  }
  return own.name;
}

}  // namespace

CollectionRows::CollectionRows(SnapshotPtr snapshot, std::shared_ptr<const Table> table, const Places& scope,
                               bool by_rules, const Budget& budget)
    : snapshot_(std::move(snapshot)),
      table_(std::move(table)),
      others_(table_ && table_->places.covers(scope) ? nullptr : snapshot_->catalog->table_of(scope)),
      by_rules_(by_rules),
      stop_(budget.stop),
      charge_(budget.memory, "the rows that it replaces; write fewer rows at a time",
              MemoryCharge::Use::Buffer) {
  for (const auto& holder : {table_, others_}) {
    for (std::size_t at = 0; holder && at < holder->collections.size(); ++at) {
      const Collection& collection = holder->collections[at];
      handles_.try_emplace(collection.place, *snapshot_, *holder, at, stop_);
      if (collection.info.has_transactions) {
        stores_.try_emplace(collection.place, store_with(*collection.backend, snapshot_->settings()));
      }
    }
  }
}

std::optional<std::size_t> CollectionRows::position_of(Place place) const {
  return table_ && table_->places.contains(place) ? std::optional(handles_.at(place).position())
                                                  : std::nullopt;
}

Places CollectionRows::existing(const Places& places) const {
  std::vector<Place> known = places.list();
  if (std::erase_if(known, [&](Place place) { return !handles_.contains(place); }) > 0) {
    for (const auto& [backend, listing] : snapshot_->catalog->sources().listings) {
      if (!listing->failure.empty()) {
        throw Error(ErrorCode::BackendFailed, "backend " + backend + ": " + listing->failure);
      }
    }
  }
  return Places(std::move(known));
}

std::string CollectionRows::transactional_store(Place place) const {
  const auto found = stores_.find(place);
  return found == stores_.end() ? std::string() : found->second;
}

JournalState::Origins CollectionRows::origins_of(const Places& places) const {
  JournalState::Origins origins;
  for (const Place place : places.list()) {
    if (const auto found = handles_.find(place); found != handles_.end()) {
      const Collection& collection = found->second.collection();
      origins[place] = {hash_bytes(collection.backend->identity()), collection.info.name};
    }
  }
  return origins;
}

const BackendSettings* backend_with_hash(std::uint64_t identity, const Settings& settings) {
  for (const auto& [name, backend] : settings.backends) {
    if (hash_bytes(backend.identity()) == identity) {
      return &backend;
    }
  }
  return nullptr;
}

std::optional<Place> CollectionRows::successor_of(Place place, const JournalState::Origin& origin,
                                                  const Places& written) const {
  const BackendSettings* backend = backend_with_hash(origin.backend, snapshot_->settings());
  if (backend == nullptr) {
    return std::nullopt;
  }
  const Catalog::Sources& sources = snapshot_->catalog->sources();
  const auto& listed = sources.listings.at(backend->name)->collections;
  const auto found = listed.find(origin.name);
  // One that csqld has made for a missing one, and never used, is no sign of a migration.
  if (found == listed.end() || found->second.is_unused()) {
    return std::nullopt;
  }
  const Place namesake = place_of(sources, *backend, found->second);
  if (written.contains(namesake)) {
    return std::nullopt;
  }
  bool is_read = false;
  bool is_replaced = false;
  bool is_followed = false;  // under its new name, by the table of the write
  for (const auto& table : std::views::values(snapshot_->catalog->tables())) {
    const auto has = [&](Place each) { return table->places.contains(each); };
    const bool has_one = table->settings->writable && has(place) != has(namesake);
    is_read = is_read || has(place);
    is_replaced = is_replaced || (has_one && has(namesake));
    is_followed = is_followed || (has_one && has(place) && std::ranges::count_if(written.list(), has) > 1);
  }
  const bool keeps_its_part = is_followed || (is_read && !is_replaced);
  return keeps_its_part ? std::nullopt : std::optional(namesake);
}

std::optional<std::string> CollectionRows::refusal_to_store(Place place, const Row& row) const {
  return csqld::refusal_to_store(handles_.at(place).collection(), row, nullptr);
}

bool CollectionRows::cascades(Place place) const {
  return !handles_.at(place).collection().info.ties.dependent.empty();
}

Task<> CollectionRows::collect(Place place, Predicate ids, Fields fields, Copies& found) {
  // As they are stored, as they will be, and in the journal.
  constexpr std::size_t kCopiesHeld = 3;
  const CollectionHandle::TakePage keep = [&](Rows& rows, Cursor& /*cursor*/) -> Task<> {
    charge_.add(fields.embedding ? kCopiesHeld * bytes_of(rows) : 0);
    for (Row& row : rows) {
      // An entry outlives the catalog that the name points into.
      row.collection = {};
      found.push_back({place, std::move(row)});
    }
    co_return;
  };
  co_await handles_.at(place).scan(std::move(ids), fields, keep);
}

Task<Copies> CollectionRows::find(const Places& places, const std::vector<std::string>& ids) {
  charge_.set(0);
  std::map<Place, Predicate> filters;
  const std::function<void()> prune = [&] {
    const Predicate all = Predicate::among_ids(ids);
    std::optional<Pruner> pruner;
    if (by_rules_) {
      pruner.emplace(*table_, all, Knowledge{true, false, false});
    }
    for (const Place place : places.list()) {
      const auto position = pruner ? position_of(place) : std::nullopt;
      filters[place] = position ? pruner->residual(*position).predicate : all;
    }
  };
  co_await offload(prune);
  Copies found;
  const auto look = [&](Place place, const Predicate& filter) {
    return collect(place, filter, Fields::all(), found);
  };
  co_await for_each_place(filters, look);
  co_return found;
}

Task<Copies> CollectionRows::read(const Ids& ids, Fields fields) {
  if (fields.embedding) {
    charge_.set(0);
  }
  Copies found;
  const auto look = [&](Place place, const std::vector<std::string>& wanted) {
    return collect(place, Predicate::among_ids(wanted), fields, found);
  };
  co_await for_each_place(ids, look);
  co_return found;
}

Task<> CollectionRows::upsert(const Changes& upserts, WriteGuard& guard) {
  return for_each_place(upserts, [this, &guard](Place place, const std::vector<RowChange>& changes) {
    return handles_.at(place).upsert(changes, guard);
  });
}

Task<> CollectionRows::remove(const Ids& ids, WriteGuard& guard) {
  return for_each_place(ids, [this, &guard](Place place, const std::vector<std::string>& doomed) {
    return handles_.at(place).remove(doomed, guard);
  });
}

Task<> CollectionRows::send(Transaction& transaction, const Changes& changes, bool removals,
                            WriteGuard& guard) const {
  std::vector<Place> order;
  std::ranges::copy(std::views::keys(changes), std::back_inserter(order));
  if (removals) {
    // Children go before their parents, so that each row is found where it is counted.
    std::ranges::stable_sort(
        order, {}, [&](Place place) { return handles_.at(place).collection().info.ties.changed.size(); });
  }
  for (const Place place : order) {
    std::vector<RowChange> some;
    std::ranges::copy_if(changes.at(place), std::back_inserter(some),
                         [&](const RowChange& change) { return (change.row == nullptr) == removals; });
    const CollectionHandle::Action change = [&](Backend&, const CollectionInfo& info, const Call& call) {
      return removals ? transaction.remove(info, some, call) : transaction.upsert(info, some, call);
    };
    if (!some.empty()) {
      co_await handles_.at(place).perform(change, some.size(), &guard);
    }
  }
}

Task<RowStore::Pending> CollectionRows::prepare(const Changes& changes, WriteGuard& guard) {
  std::vector<const CollectionInfo*> collections;
  std::size_t rows = 0;
  for (const auto& there : changes) {
    collections.push_back(&handles_.at(there.first).collection().info);
    rows += there.second.size();
  }
  const CollectionHandle& first = handles_.at(changes.begin()->first);
  std::shared_ptr<Transaction> transaction;
  const CollectionHandle::Action begin = [&](Backend& backend, const CollectionInfo&,
                                             const Call& call) -> Task<> {
    transaction = co_await backend.begin(collections, call);
  };
  co_await first.perform(begin, rows, &guard);
  // Removals go first, as two collections may be views of one table.
  co_await send(*transaction, changes, true, guard);
  co_await send(*transaction, changes, false, guard);
  Pending pending;
  const CollectionHandle::Action check = [&](Backend&, const CollectionInfo&, const Call& call) -> Task<> {
    pending.receipt = co_await transaction->check(call);
  };
  co_await first.perform(check, rows, &guard);
  const CollectionHandle::Action commit = [transaction](Backend&, const CollectionInfo&, const Call& call) {
    return transaction->commit(call);
  };
  pending.commit = [commit, rows, &first, &guard] { return first.perform(commit, rows, &guard); };
  co_return pending;
}

Task<std::optional<bool>> CollectionRows::was_committed(const std::string& store,
                                                        const std::string& receipt) {
  if (!snapshot_->settings().backends.contains(store)) {
    co_return std::nullopt;
  }
  const Call call{{Clock::now() + snapshot_->settings().limits.timeout, stop_}};
  try {
    co_return co_await snapshot_->backend(store).was_committed(receipt, call);
  } catch (const Error& error) {
    throw Error(error.code(), "backend " + store + ": " + error.what());
  }
}

Task<> CollectionRows::confirm_unchanged(const Places& places) const {
  const IndexedWork confirm = [&](std::size_t i) {
    return handles_.at(places.list()[i]).confirm_unchanged();
  };
  co_await for_each_concurrently(places.list().size(), kCollectionsAtOnce, confirm);
}

}  // namespace csqld
