#pragma once

#include <memory>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "config/catalog/rule_index.hpp"
#include "config/catalog/table_state.hpp"
#include "config/settings/settings.hpp"
#include "config/statistics/statistics.hpp"

namespace csqld {

// Replicas keep their shared state in collections whose names start so. No table includes them.
inline constexpr std::string_view kStatePrefix = "csqld_state_";

class Dialect;

// A collection as its backend describes it.
struct CollectionInfo {
  std::string name;
  std::string id;  // changes when the collection is made again; empty if it does not exist
  std::optional<std::size_t> dimension;
  Space space = Space::L2;
  std::shared_ptr<const Dialect> dialect;  // the same object for collections that the store treats alike
  bool space_in_doubt = false;  // `space` is a guess until the backend has been asked to measure it
  bool operator==(const CollectionInfo&) const = default;
};

struct Listing {
  ByName<CollectionInfo> collections;
  std::size_t state_collections = 0;  // left out of the above
  std::string failure;                // why the backend has never been listed, if it has not
  bool operator==(const Listing&) const = default;
};

struct Collection {
  std::string name;  // within its table
  const BackendSettings* backend = nullptr;
  CollectionInfo info;
  bool sealed = false;
  bool retired = false;  // no longer in the layout, but it may hold rows of the table
  std::shared_ptr<const Statistics> statistics;
  std::shared_ptr<const Listing> listing;  // of its backend

  bool exists() const { return !info.id.empty(); }
  // The same in every table that has the collection.
  std::string key() const { return backend->identity() + "/" + info.name; }
  // The statistics, if they are more than a guide.
  const Statistics* proof() const {
    return sealed && statistics && statistics->sealed ? statistics.get() : nullptr;
  }
};

// Whether rows are where the rules say.
struct Integrity {
  bool pending = false;            // the stored state has not been looked at yet
  std::string repartition_reason;  // empty if they are
  Activity activity = Activity::None;
  std::string moves;
  std::string replaced_ids;
  std::shared_ptr<const Layout> other_layout;  // the stored one, if it is not this daemon's own
  std::vector<std::string> retired;

  bool needs_repartition() const { return !repartition_reason.empty(); }
  bool rows_moving() const { return activity >= Activity::MovingWrite; }
  bool operator==(const Integrity&) const = default;
};

struct Table {
  std::shared_ptr<const TableSettings> settings;
  std::vector<Collection> collections;  // by name
  std::vector<RuleIndex> rules;
  Integrity integrity;
  std::set<std::string> backends;  // that hold its collections, or could
  std::string failure;             // why the collections are not known, if they are not
  std::uint64_t fingerprint = 0;   // changes when a name comes to stand for another collection
  // Positions of collections that stand for all those like them.
  std::vector<std::size_t> one_per_space;
  std::vector<std::size_t> one_per_dimension;

  const std::string& name() const { return settings->name; }
  std::optional<std::size_t> position_of(std::string_view collection) const;
  // Whether a collection made from now on could belong to the table.
  bool is_open_ended() const;
  // The rule, if any, by which the row does not belong in the collection.
  const RoutingRule* broken_rule(std::size_t collection, const Row& row) const;
};

// All that queries know of the world, at one moment. Immutable.
class Catalog {
 public:
  struct Sources {
    std::shared_ptr<const Settings> settings;
    ByName<std::shared_ptr<const Listing>> listings;       // by backend
    ByName<std::shared_ptr<const Statistics>> statistics;  // by Collection::key()
    ByName<Integrity> integrity;                           // by table
  };

  explicit Catalog(Sources sources);

  const Settings& settings() const { return *sources_.settings; }
  const Sources& sources() const { return sources_; }
  const ByName<std::shared_ptr<const Table>>& tables() const { return tables_; }

  // A configured table, or exposed collections by name or pattern. Null if there is none.
  std::shared_ptr<const Table> find(std::string_view name) const;
  // Whether the caller may use what the name stands for, or would if it existed. Access is decided here
  // alone.
  bool allows(const Access& access, std::string_view name) const;
  std::vector<std::string> table_names(const Access& access) const;
  bool exposes_collections() const;

 private:
  std::shared_ptr<const Table> resolve(std::shared_ptr<const TableSettings> settings) const;

  Sources sources_;
  ByName<std::shared_ptr<const Table>> tables_;
};

// The backend and the name there of a collection of the table. The backend is null if it is not defined.
std::pair<const BackendSettings*, std::string> locate_collection(const Settings& settings,
                                                                 const TableSettings& table,
                                                                 std::string_view name);

}  // namespace csqld
