#pragma once

#include <mutex>

#include "router/backends/chroma/api.hpp"

namespace csqld::chroma {

// Lists a database, and works out how each collection really behaves, without writing to it. Safe to share
// between loops.
class Survey {
 public:
  Survey(Api& api, BackendSettings::Dialect dialect) : api_(api), dialect_(dialect) {}

  // Throws if the server is too old.
  Task<Listing> list(const Call& call);
  Task<Space> measure_space(const CollectionInfo& collection, std::size_t dimension, const Call& call);

 private:
  Task<std::vector<ListedCollection>> read_pages(const Call& call);
  Task<> refuse_version_zero(std::string path, const Call& call);
  Task<Generation> generation_of(const std::vector<ListedCollection>& collections, const Call& call);
  Task<bool> understands(const std::string& collection_id, std::string where, const Call& call);
  void apply_measured_spaces(std::vector<ListedCollection>& collections);
  std::shared_ptr<const Dialect> dialect_for(const Abilities& abilities);

  Api& api_;
  BackendSettings::Dialect dialect_;

  std::mutex mutex_;
  struct {
    Generation generation = Generation::Unknown;
    std::string collection_id;  // while it is there, this is the same server
    Clock::time_point time;
    std::size_t failures = 0;
  } probed_;
  std::map<std::string, Space> measured_spaces_;  // by id
  std::vector<std::pair<Abilities, std::weak_ptr<const Dialect>>> dialects_;
};

}  // namespace csqld::chroma
