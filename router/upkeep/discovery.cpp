#include "router/upkeep/discovery.hpp"

#include <spdlog/spdlog.h>

namespace csqld {
namespace {

// Each like another of its table's collections, if there is one, and with the table's space if it sets one.
Task<std::map<std::string, Discovery::Model>> missing_collections(const Snapshot& snapshot,
                                                                  const std::string& backend,
                                                                  const Listing& listing, const Call& call) {
  const Settings& settings = snapshot.settings();
  std::map<std::string, Discovery::Model> missing;
  for (const auto& [table_name, table] : settings.tables) {
    std::vector<std::string> absent;
    const CollectionInfo* sibling = nullptr;
    const auto names = table.writable ? table.layout.named_collections() : std::vector<std::string>();
    for (const std::string& name : names) {
      const auto [home, there] = locate_collection(settings, table, name);
      if (home->name != backend) {
        continue;
      }
      if (const auto found = listing.collections.find(there); found == listing.collections.end()) {
        absent.push_back(there);
      } else if (sibling == nullptr || found->second.worth_as_model() > sibling->worth_as_model()) {
        sibling = &found->second;
      }
    }
    Discovery::Model model{table.space.value_or(Space::Cosine), {}};
    if (!absent.empty() && sibling != nullptr) {
      Backend& store = snapshot.backend(backend);
      model.blueprint = co_await store.blueprint_of(*sibling, call);
      if (!table.space) {
        model.space = co_await store.measure_space(*sibling, sibling->dimension.value_or(0), call);
      }
    }
    for (const std::string& name : absent) {
      missing.emplace(name, model);
    }
  }
  co_return missing;
}

}  // namespace

Task<Listing> Discovery::list_and_create(const Snapshot& snapshot, const std::string& backend,
                                         const Budget& budget) {
  const Call call{budget};
  Backend& store = snapshot.backend(backend);
  Listing listing = co_await store.list(call);
  const std::map<std::string, Model> missing = co_await missing_collections(snapshot, backend, listing, call);
  for (const auto& entry : missing) {
    try {
      co_await store.create(entry.first, entry.second.space, entry.second.blueprint, call);
      if (snapshot.catalog->sources().listings.at(backend)->collections.contains(entry.first)) {
        spdlog::warn("collection {} was dropped from backend {}, and has been created again, empty",
                     entry.first, backend);
      } else {
        spdlog::info("created collection {} in backend {}", entry.first, backend);
      }
    } catch (const Error& failure) {
      budget.check();
      // The backend's other collections stay in use; whoever needs this one is told that it is missing.
      spdlog::error("cannot create collection {} in backend {}: {}", entry.first, backend, failure.what());
    }
  }
  if (!missing.empty()) {
    listing = co_await store.list(call);
  }
  co_return listing;
}

Task<> Discovery::publish(const Snapshot& snapshot, const std::string& backend, Listing listing) {
  const Directory::Change change = [&](Catalog::Sources& sources) {
    const SnapshotPtr current = directory_.current();
    const auto& backends = current->services->backends;
    const auto now = backends.find(backend);
    // A reload may have put another store under this name.
    if (now == backends.end() || now->second.get() != &snapshot.backend(backend)) {
      return false;
    }
    auto& known = sources.listings.at(backend);
    // The last good listing is of more use than the news that there is no fresh one.
    if (*known == listing || (!listing.failure.empty() && known->failure.empty())) {
      return false;
    }
    known = std::make_shared<const Listing>(std::move(listing));
    return true;
  };
  co_await directory_.update(change);
}

Task<> Discovery::refresh(std::string backend, Budget budget) {
  const auto asked = Clock::now();
  const Gate::Permit permit = co_await gates_.enter(backend, budget);
  const auto began = Clock::now();
  const SnapshotPtr snapshot = directory_.current();
  const auto known = snapshot->catalog->sources().listings.find(backend);
  if (const std::scoped_lock lock(mutex_);
      known == snapshot->catalog->sources().listings.end() ||
      (listed_since_[backend] > asked && known->second->failure.empty())) {
    co_return;
  }
  Listing listing;
  ErrorCode code = ErrorCode::BackendFailed;
  try {
    listing = co_await list_and_create(*snapshot, backend, budget);
  } catch (const Error& error) {
    code = error.code();
    listing.failure = error.what();
  }
  const std::string failure = listing.failure;
  co_await publish(*snapshot, backend, std::move(listing));
  if (!failure.empty()) {
    throw Error(code, "backend " + backend + ": " + failure);
  }
  const std::scoped_lock lock(mutex_);
  listed_since_[backend] = began;
}

Task<> Discovery::make_again(const Snapshot& snapshot, const Collection& unused, const Model& model) {
  const Call call{Budget::of(snapshot.settings().limits.timeout)};
  // A listing in between would create it as it was.
  const Gate::Permit permit = co_await gates_.enter(unused.backend->name, call.budget);
  Backend& store = snapshot.backend_of(unused);
  co_await store.discard_unused(unused.info, call);
  co_await store.create(unused.info.name, model.space, model.blueprint, call);
}

Task<> Discovery::refresh_if_count_differs(const std::string& backend, const Budget& budget) {
  const SnapshotPtr snapshot = directory_.current();
  const auto& listings = snapshot->catalog->sources().listings;
  const auto known = listings.find(backend);
  if (known == listings.end()) {
    co_return;
  }
  std::size_t count = 0;
  try {
    const Call call{budget};
    count = co_await snapshot->backend(backend).count_collections(call);
  } catch (const Error& error) {
    throw Error(error.code(), "backend " + backend + ": " + error.what());
  }
  if (!known->second->failure.empty() ||
      count != known->second->collections.size() + known->second->state_collections) {
    co_await refresh(backend, budget);
  }
}

}  // namespace csqld
