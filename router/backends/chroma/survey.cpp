#include "router/backends/chroma/survey.hpp"

#include <fmt/core.h>
#include <spdlog/spdlog.h>

#include <algorithm>
#include <cmath>

#include "router/io/json_reader.hpp"

namespace csqld::chroma {
namespace {

// A probe that hangs must not keep the other collections from being listed.
Call for_probe(const Call& call) {
  constexpr std::chrono::seconds kLongestProbe{5};
  return {call.budget.at_most(
      std::min<Clock::duration>(kLongestProbe, (call.budget.deadline - Clock::now()) / 2))};
}

// Longer than a unit vector and along no axis, so that the three spaces give three different distances.
Vector probe_vector(std::size_t dimension) {
  Vector vector(dimension);
  for (std::size_t i = 0; i < dimension; ++i) {
    vector[i] = 2 + (static_cast<float>(mix_hashes(i, 1) % 64) / 32);
  }
  return vector;
}

Space space_that_explains(const Rows& rows, const Vector& query) {
  const auto error = [&](Space space) {
    double total = 0;
    for (const Row& row : rows) {
      total += row.embedding.size() == query.size()
                   ? std::abs(row.distance.number() - distance_between(space, query, row.embedding))
                   : 0;
    }
    return total;
  };
  return std::ranges::min({Space::L2, Space::Cosine, Space::Ip}, {}, error);
}

}  // namespace

// A collection dropped between two pages would shift another out of sight, so pages overlap by one.
Task<std::vector<ListedCollection>> Survey::read_pages(const Call& call) {
  const std::size_t max_results = api_.limits().max_results;
  const std::size_t page_size = max_results <= 1000 ? std::min<std::size_t>(100, max_results) : 1000;
  std::vector<ListedCollection> all;
  for (bool more = true; more;) {
    const std::size_t offset = all.empty() ? 0 : all.size() - 1;
    std::vector<ListedCollection> page;
    const RemoteService::Decode decode = [&](const std::string& body) { page = decode_collections(body); };
    Request request{"GET", fmt::format("?limit={}&offset={}", page_size, offset)};
    co_await api_.send(std::move(request), call, decode);
    if (!all.empty() && (page.empty() || page.front().info.id != all.back().info.id)) {
      all.clear();
      continue;
    }
    more = page.size() == page_size;
    all.resize(offset);
    std::ranges::move(page, std::back_inserter(all));
  }
  co_return all;
}

// 0.x ignores parts of a request that it does not know, such as the ids of a search.
Task<> Survey::refuse_version_zero(std::string path, const Call& call) {
  std::string version;
  const RemoteService::Decode decode = [&](const std::string& body) {
    version = text_of(JsonDocument(body).root(), "the version");
  };
  try {
    co_await api_.get_from_root(std::move(path), call, decode);
  } catch (const RemoteFailure& failure) {
    // A gateway may let nothing through but a database's own routes.
    if (failure.status() / 100 != 4) {
      throw;
    }
  }
  if (version.starts_with("0.")) {
    throw Error(
        ErrorCode::BackendFailed,
        fmt::format("it is Chroma {}, and csqld needs Chroma 1.0 or later, as 0.x gives wrong rows for some "
                    "searches; Chroma 1.x opens the same folder",
                    abbreviate(version, 20)));
  }
}

Task<bool> Survey::understands(const std::string& collection_id, std::string where, const Call& call) {
  Selection selection;
  selection.ids.emplace_back("csqld-probe");
  selection.where = std::move(where);
  const Page one{0, 1};
  const Fields only_ids;
  try {
    co_await api_.get(collection_id, selection, only_ids, one, SIZE_MAX, call);
  } catch (const RemoteFailure& failure) {
    // A filter that it could read may still be refused, for an index that is off.
    const bool was_read = says(failure, "indexing is disabled");
    if (failure.status() != 400 || (!was_read && !says(failure, "Invalid where"))) {
      throw;
    }
    co_return was_read;
  }
  co_return true;
}

Task<Generation> Survey::generation_of(const std::vector<ListedCollection>& collections, const Call& call) {
  constexpr std::chrono::minutes kUntilUpgradeIsNoticed{1};
  std::string id;
  {
    const std::scoped_lock lock(mutex_);
    const bool same_server = std::ranges::any_of(
        collections, [&](const ListedCollection& listed) { return listed.info.id == probed_.collection_id; });
    if (collections.empty() || (same_server && (probed_.generation == Generation::Lists ||
                                                Clock::now() < probed_.time + kUntilUpgradeIsNoticed))) {
      co_return probed_.generation;
    }
    id = collections[probed_.failures % collections.size()].info.id;
  }
  const Call probe = for_probe(call);
  Generation generation = Generation::Lists;
  try {
    const bool lists = co_await understands(id, std::string(R"({"csqld-probe":{"$contains":1}})"), probe);
    if (!lists) {
      const bool documents =
          co_await understands(id, std::string(R"({"#document":{"$contains":"csqld-probe"}})"), probe);
      generation = documents ? Generation::Documents : Generation::Keys;
    }
  } catch (const Error& error) {
    spdlog::debug("cannot tell which filters the server knows, so only those of every 1.x are sent: {}",
                  error.what());
    const std::scoped_lock lock(mutex_);
    ++probed_.failures;
    co_return Generation::Unknown;
  }
  const std::scoped_lock lock(mutex_);
  probed_ = {generation, id, Clock::now()};
  co_return generation;
}

// One search shows which space the index really uses. It makes Chroma load that index, so listing does not do
// it.
Task<Space> Survey::measure_space(const CollectionInfo& collection, std::size_t dimension, const Call& call) {
  constexpr std::size_t kRowsCompared = 2;
  if (!collection.space_in_doubt || dimension == 0) {
    co_return collection.space;
  }
  if (const std::scoped_lock lock(mutex_); measured_spaces_.contains(collection.id)) {
    co_return measured_spaces_.at(collection.id);
  }
  const QueryVector vector(probe_vector(dimension));
  const Selection everything;
  const CursorOptions options{{.embedding = true}, &vector, kRowsCompared};
  const Api::Reply reply = co_await api_.query(collection.id, everything, options, SIZE_MAX, call);
  if (reply.rows.empty()) {
    co_return collection.space;
  }
  const std::scoped_lock lock(mutex_);
  co_return measured_spaces_[collection.id] = space_that_explains(reply.rows, vector.numbers);
}

void Survey::apply_measured_spaces(std::vector<ListedCollection>& collections) {
  const std::scoped_lock lock(mutex_);
  std::map<std::string, Space> still_listed;
  for (auto& [info, traits] : collections) {
    if (const auto known = measured_spaces_.find(info.id); known != measured_spaces_.end()) {
      info.space = still_listed[info.id] = known->second;
      info.space_in_doubt = false;
    }
  }
  measured_spaces_ = std::move(still_listed);
}

std::shared_ptr<const Dialect> Survey::dialect_for(const Abilities& abilities) {
  const std::scoped_lock lock(mutex_);
  for (const auto& [known, dialect] : dialects_) {
    if (auto alive = known == abilities ? dialect.lock() : nullptr) {
      return alive;
    }
  }
  std::erase_if(dialects_, [](const auto& entry) { return entry.second.expired(); });
  auto dialect = make_dialect(abilities);
  dialects_.emplace_back(abilities, dialect);
  return dialect;
}

Task<Listing> Survey::list(const Call& call) {
  std::vector<ListedCollection> all;
  std::optional<RemoteFailure> no_such_route;
  try {
    all = co_await read_pages(call);
  } catch (const RemoteFailure& failure) {
    if (failure.status() != 404) {
      throw;
    }
    no_such_route = failure;
  }
  if (no_such_route) {
    co_await refuse_version_zero(std::string("/api/v1/version"), call);
    throw RemoteFailure(*no_such_route);
  }
  if (all.empty() || all.front().traits.in_old_form) {
    co_await refuse_version_zero(std::string("/api/v2/version"), call);
  }

  Listing listing;
  listing.state_collections = std::erase_if(
      all, [](const ListedCollection& listed) { return listed.info.name.starts_with(kStatePrefix); });
  const Generation generation = co_await generation_of(all, call);
  apply_measured_spaces(all);
  bool any_distributed = false;
  for (auto& [info, traits] : all) {
    const bool distributed = dialect_ == BackendSettings::Dialect::Auto
                                 ? traits.distributed
                                 : dialect_ == BackendSettings::Dialect::Distributed;
    any_distributed = any_distributed || distributed;
    info.dialect = dialect_for({api_.limits(), generation, distributed, std::move(traits.indexes)});
    if (traits.keys) {
      listing.keys[info.name] = std::move(*traits.keys);
    }
    listing.collections[info.name] = std::move(info);
  }
  api_.limit_reads_per_collection(any_distributed);
  co_return listing;
}

}  // namespace csqld::chroma
