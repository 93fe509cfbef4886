#pragma once

#include <memory>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "config/catalog/places.hpp"
#include "config/catalog/rule_index.hpp"
#include "config/catalog/table_state.hpp"
#include "config/settings/settings.hpp"
#include "config/statistics/statistics.hpp"

namespace csqld {

// Replicas keep their shared state in collections whose names start so. No table includes them.
inline constexpr std::string_view kStatePrefix = "csqld_state_";

class Dialect;

// Of strings that a store gives in one form, though people write them in many. Where collections differ, the
// later here stands for all: dates can be compared as times, but not times as dates.
enum class Spelling : std::uint8_t { Uuid, Date, Timestamp };

// A collection as its backend describes it.
struct CollectionInfo {
  enum class Vectors : std::uint8_t {
    OfOneDimension,  // which is known once it has held a row
    OfAnyDimension,
    None,
  };

  // How the store itself lets a write to one collection change another.
  struct Ties {
    std::int64_t number = 0;  // by which others know this one
    std::vector<std::int64_t>
        changed;            // those whose other rows a write to this can change; it may be among them
    std::string dependent;  // a table that is changed when one of these rows is deleted

    bool reach(std::int64_t other) const { return std::ranges::binary_search(changed, other); }
    bool operator==(const Ties&) const = default;
  };

  std::string name;
  std::string id;  // changes when the collection is made again; empty if it does not exist
  std::optional<std::size_t> dimension;
  Space space = Space::L2;
  std::shared_ptr<const Dialect> dialect;  // the same object for collections that the store treats alike
  bool space_in_doubt = false;  // `space` is a guess until the backend has been asked to measure it
  bool is_plain = false;  // it has no settings but its space, as when csqld creates one with nothing to copy
  bool is_discarded = false;  // it was about to be replaced, and may yet lose its name
  // What the store has recorded: {"name": ..., "config": {...}}, or nothing. Anyone may have written it.
  std::string embedding_function;
  Vectors vectors = Vectors::OfOneDimension;
  bool has_documents = true;
  Kinds id_kinds = only(Kind::String);
  std::vector<Column> rest_of_key;   // what else tells rows apart, if the id is not unique
  ByName<Column::Source> aliases;    // the store's own names for built-in columns
  std::vector<std::string> id_keys;  // whose values make up the id, if any do
  std::vector<Kinds> id_parts;       // the kind that each has within the id
  bool has_hashes_for_ids = false;   // as its rows have no key
  bool is_relational = false;        // it has columns, and holds any JSON, not only flat metadata
  bool has_unlisted_keys = false;    // besides those in its Listing
  // It is then written in a Transaction, which replaces rows. Otherwise a write adds to the stored row,
  // cannot take a document or a URI away, and what it leaves is checked.
  bool has_transactions = false;
  std::vector<Column> paging_key;          // by which its rows are read in order, unless that is their id
  std::vector<std::string> unsteady_keys;  // which can change though nobody has written to the row
  std::vector<std::string> keys_cleared_by_deletes;  // as they refer to its other rows
  bool refers_to_itself = false;  // so a row may be deleted only together with those that refer to it
  Ties ties;
  std::string hidden_column;   // one of another table that is deleted with a row, and that this does not show
  std::string lasting_id;      // where `id` changes with a rename, perhaps one that does not
  ByName<Spelling> spellings;  // by key; the id's is under no name

  bool lacks(Column::Source builtin) const {
    return (builtin == Column::Source::Document && !has_documents) ||
           (builtin == Column::Source::Embedding && vectors == Vectors::None);
  }
  // Whether it is known never to have held a row.
  bool is_unwritten() const { return vectors == Vectors::OfOneDimension && !dimension; }
  // Whether a writer may replace it by one with other settings.
  bool is_unused() const { return is_plain && is_unwritten(); }
  // Which of several a new collection had best be made like: one that has held rows, and has settings.
  int worth_as_model() const { return (is_unwritten() ? 0 : 2) + (is_plain ? 0 : 1); }
  bool operator==(const CollectionInfo&) const = default;
};

// The keys that were ever written, and their kinds. A list counts as the kind of its elements.
using KeyKinds = ByName<Kinds>;

struct Listing {
  ByName<CollectionInfo> collections;
  std::size_t state_collections = 0;  // left out of the above
  std::string failure;                // why the backend has never been listed, if it has not
  ByName<KeyKinds> keys;              // for each collection whose store tells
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
  Place place = 0;
  // Another replica may replace it, which only a request to it would show.
  bool may_be_replaced = false;

  bool exists() const { return !info.id.empty(); }
  // The keys that are columns of its own, in a store that has such.
  const KeyKinds* columns() const {
    const auto listed = listing->keys.find(info.name);
    return info.is_relational && listed != listing->keys.end() ? &listed->second : nullptr;
  }
  // Whether its listing has every key, and every kind of each.
  bool lists_all_keys() const;
  // The same in every table that has the collection.
  std::string key() const { return backend->identity() + "/" + info.name; }
  // The statistics, if they are more than a guide.
  const Statistics* proof() const {
    return sealed && !may_be_replaced && statistics && statistics->sealed ? statistics.get() : nullptr;
  }
};

// Whether rows are where the rules say.
struct Integrity {
  bool pending = false;            // the stored state has not been looked at yet
  std::string repartition_reason;  // empty if they are
  std::string missing_rows;  // why some may be missing, and where to look; empty if there is no sign of that
  std::shared_ptr<const Layout> other_layout;  // the stored one, if it is not this daemon's own
  std::vector<std::string> retired;

  bool needs_repartition() const { return !repartition_reason.empty(); }
  bool operator==(const Integrity&) const = default;
};

struct Table {
  std::shared_ptr<const TableSettings> settings;
  std::vector<Collection> collections;  // by name
  std::vector<RuleIndex> rules;
  Places places;
  Integrity integrity;
  std::set<std::string> backends;  // that hold its collections, or could
  std::string failure;             // why the collections are not known, if they are not
  std::uint64_t fingerprint = 0;   // changes when a name comes to stand for another collection
  KeyKinds keys;                   // of all its collections together
  bool lists_all_keys = true;      // false if a store does not tell
  bool is_unwritten = true;        // as far as is known, by each collection
  bool has_vectors = false;        // some collection has
  bool has_documents = false;      // likewise
  bool is_relational = false;      // some collection is
  Kinds id_kinds;
  ByName<Spelling> spellings;
  ByName<Column::Source> aliases;
  std::vector<std::string> id_keys;  // if all its collections have the same
  // Positions of collections that stand for all those like them.
  std::vector<std::size_t> one_per_space;
  std::vector<std::size_t> one_per_dimension;

  const std::string& name() const { return settings->name; }
  // Whether none of its collections has a place for this built-in column.
  bool lacks(Column::Source builtin) const;
  // The built-in column, if the store has this key's name for one.
  Column unaliased(Column column) const;
  // Whether `keys` has all the kinds of this key, as it does of a column even beside unlisted keys.
  bool lists_kinds_of(const std::string& key) const;
  // Of a key or of the id.
  std::optional<Spelling> spelling_of(const Column& column) const;
  bool has_integer_ids() const { return (id_kinds & ~only(Kind::Absent)) == only(Kind::Number); }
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
  // The tables whose statistics are kept: the configured ones, and one for each pattern that a backend seals.
  const ByName<std::shared_ptr<const Table>>& tended_tables() const { return tended_tables_; }
  // The backend in which a write would create a collection of this name, and the name there; or null.
  std::pair<const BackendSettings*, std::string> home_for_new(std::string_view name) const;
  // The listed collections among these, as a table that has no name.
  std::shared_ptr<const Table> table_of(const Places& places) const;
  // The collections that some table seals, and those that some table writes to.
  const Places& sealed_places() const { return sealed_places_; }
  const Places& writable_places() const { return writable_places_; }
  // Whether the caller may use what the name stands for, or would if it existed. Access is decided here
  // alone.
  bool allows(const Access& access, std::string_view name) const;
  std::vector<std::string> table_names(const Access& access) const;
  bool exposes_collections() const;

 private:
  std::shared_ptr<const Table> resolve(std::shared_ptr<const TableSettings> settings) const;

  Sources sources_;
  ByName<std::shared_ptr<const Table>> tables_;
  ByName<std::shared_ptr<const Table>> tended_tables_;
  Places configured_places_;
  Places sealed_places_;
  Places writable_places_;
};

Place place_of(const Catalog::Sources& sources, const BackendSettings& backend, const CollectionInfo& info);

// The backend and the name there of a collection of the table. The backend is null if it is not defined.
std::pair<const BackendSettings*, std::string> locate_collection(const Settings& settings,
                                                                 const TableSettings& table,
                                                                 std::string_view name);

}  // namespace csqld
