#include "config/catalog/catalog.hpp"

#include <algorithm>
#include <set>

#include "parser/base/text.hpp"

namespace csqld {
namespace {

// A slash in its own name would be taken for the end of a backend's.
std::string name_in(const BackendSettings& backend, std::string_view collection) {
  return (collection.find('/') == std::string_view::npos ? "" : backend.name + '/').append(collection);
}

// Finds the collections that a table's names and patterns stand for.
class MemberFinder {
 public:
  MemberFinder(const Catalog::Sources& sources, Table& table) : sources_(sources), table_(table) {}

  void add_layout(const Layout& layout, bool retired) {
    for (const std::string& name : layout.named_collections()) {
      add(name, retired);
    }
    for (const std::string& pattern : layout.collections) {
      if (is_glob(pattern)) {
        add(pattern, retired);
      }
    }
  }

  void add(const std::string& name, bool retired) {
    const auto [backend, there] = locate_collection(*sources_.settings, *table_.settings, name);
    if (backend == nullptr) {
      table_.failure = "its stored state names " + name + ", whose backend is not configured";
      return;
    }
    const Listing& listing = *sources_.listings.at(backend->name);
    table_.backends.insert(backend->name);
    if (!listing.failure.empty() && (retired || is_glob(there))) {
      table_.failure = "backend " + backend->name + ": " + listing.failure;
    }
    const std::string prefix = name.substr(0, name.size() - there.size());
    if (is_glob(there)) {
      for (const auto& [listed, info] : listing.collections) {
        if (matches_glob(listed, there)) {
          add_one(prefix.empty() ? name_in(*backend, listed) : prefix + listed, *backend, info, retired);
        }
      }
    } else if (const auto found = listing.collections.find(there); found != listing.collections.end()) {
      add_one(name, *backend, found->second, retired);
    } else if (!retired) {
      add_one(name, *backend, {there, {}, {}, {}}, retired);
    }
  }

  void finish() {
    for (auto& [name, collection] : found_) {
      table_.collections.push_back(std::move(collection));
    }
  }

 private:
  void add_one(const std::string& name, const BackendSettings& backend, const CollectionInfo& info,
               bool retired) {
    const auto& sealed = table_.settings->sealed;
    Collection collection{name,
                          &backend,
                          info,
                          matches_any(name, sealed) || matches_any(info.name, backend.sealed),
                          retired,
                          nullptr,
                          sources_.listings.at(backend.name),
                          place_of(sources_, backend, info)};
    collection.may_be_replaced =
        info.is_unused() && sources_.settings->state.type == StateSettings::Type::Backend;
    const auto statistics = sources_.statistics.find(collection.key());
    if (statistics != sources_.statistics.end() && statistics->second->collection_id == info.id) {
      collection.statistics = statistics->second;
    }
    // Two backends may be one store. Names in the layout are added before retired ones, and so win.
    if (keys_.insert(collection.key()).second) {
      found_.try_emplace(name, std::move(collection));
    }
  }

  const Catalog::Sources& sources_;
  Table& table_;
  ByName<Collection> found_;
  std::set<std::string> keys_;
};

void add_keys(Table& table, const Collection& collection) {
  table.lists_all_keys = table.lists_all_keys && collection.lists_all_keys();
  const auto listed = collection.listing->keys.find(collection.info.name);
  if (listed == collection.listing->keys.end()) {
    return;
  }
  for (const auto& [key, kinds] : listed->second) {
    table.keys[key] |= kinds;
  }
}

void index_collections(Table& table) {
  std::vector<std::string_view> names;
  std::vector<Place> places;
  std::set<Space> spaces;
  std::set<std::size_t> dimensions;
  for (const Collection& collection : table.collections) {
    const bool has_vectors = collection.info.vectors != CollectionInfo::Vectors::None;
    table.has_vectors = table.has_vectors || has_vectors;
    table.has_documents = table.has_documents || collection.info.has_documents;
    table.is_unwritten = table.is_unwritten && collection.info.is_unwritten();
    table.is_relational = table.is_relational || collection.info.is_relational;
    table.id_kinds |= collection.info.id_kinds;
    for (const auto& [key, spelling] : collection.info.spellings) {
      table.spellings[key] = std::max(table.spellings[key], spelling);
    }
    table.aliases.insert(collection.info.aliases.begin(), collection.info.aliases.end());
    if (names.empty() || table.id_keys != collection.info.id_keys) {
      table.id_keys = names.empty() ? collection.info.id_keys : std::vector<std::string>();
    }
    if (collection.exists() && has_vectors && spaces.insert(collection.info.space).second) {
      table.one_per_space.push_back(names.size());
    }
    if (collection.info.dimension && dimensions.insert(*collection.info.dimension).second) {
      table.one_per_dimension.push_back(names.size());
    }
    add_keys(table, collection);
    names.push_back(collection.name);
    table.fingerprint = hash_bytes(collection.info.id, table.fingerprint);
    places.push_back(collection.place);
  }
  table.places = Places(std::move(places));
  for (const RoutingRule& rule : table.settings->layout.rules) {
    table.rules.emplace_back(rule, names);
  }
}

}  // namespace

std::pair<const BackendSettings*, std::string> locate_collection(const Settings& settings,
                                                                 const TableSettings& table,
                                                                 std::string_view name) {
  const std::size_t slash = name.find('/');
  const auto backend =
      settings.backends.find(slash == std::string_view::npos ? table.backend : name.substr(0, slash));
  return {backend == settings.backends.end() ? nullptr : &backend->second,
          std::string(name.substr(slash + 1))};
}

// A copy of a store has the same ids, and only there does the backend's name count.
Place place_of(const Catalog::Sources& sources, const BackendSettings& backend, const CollectionInfo& info) {
  const auto has_twin = [&](const Listing& listing) {
    if (!info.lasting_id.empty()) {
      return std::ranges::any_of(listing.collections, [&](const auto& other) {
        return other.second.ties.number == info.ties.number && other.second.lasting_id == info.lasting_id;
      });
    }
    const auto twin = listing.collections.find(info.name);
    return twin != listing.collections.end() && twin->second.id == info.id;
  };
  const bool ambiguous = std::ranges::any_of(sources.listings, [&](const auto& entry) {
    const BackendSettings& other = sources.settings->backends.at(entry.first);
    return entry.first != backend.name && other.type == backend.type && has_twin(*entry.second) &&
           other.identity() != backend.identity();
  });
  const std::string& id = info.lasting_id.empty() ? info.id : info.lasting_id;
  return hash_bytes(ambiguous || id.empty() ? backend.name + '/' + info.name + '/' + id : id);
}

Column Table::unaliased(Column column) const {
  const auto found = column.source == Column::Source::Key ? aliases.find(column.name) : aliases.end();
  return found == aliases.end() ? std::move(column) : Column::builtin(found->second);
}

bool Collection::lists_all_keys() const {
  return listing->keys.contains(info.name) ? !info.has_unlisted_keys
                                           : info.is_unwritten() && listing->failure.empty();
}

bool Table::lists_kinds_of(const std::string& key) const {
  return lists_all_keys || std::ranges::all_of(collections, [&](const Collection& collection) {
           const KeyKinds* own = collection.columns();
           return collection.lists_all_keys() || (own != nullptr && own->contains(key));
         });
}

std::optional<Spelling> Table::spelling_of(const Column& column) const {
  const auto found = spellings.find(column.name);
  return found != spellings.end() && (column.source == Column::Source::Key || column == Column::id())
             ? std::optional(found->second)
             : std::nullopt;
}

bool Table::lacks(Column::Source builtin) const {
  return !collections.empty() && ((builtin == Column::Source::Document && !has_documents) ||
                                  (builtin == Column::Source::Embedding && !has_vectors));
}

std::optional<std::size_t> Table::position_of(std::string_view collection) const {
  const auto found = std::ranges::lower_bound(collections, collection, std::less<>(), &Collection::name);
  return found != collections.end() && found->name == collection
             ? std::optional(static_cast<std::size_t>(found - collections.begin()))
             : std::nullopt;
}

bool Table::is_open_ended() const {
  return settings->layout.has_patterns() || integrity.other_layout;
}

const RoutingRule* Table::broken_rule(std::size_t collection, const Row& row) const {
  for (const RuleIndex& index : rules) {
    const Promise* promise = index.promise(collection);
    if (promise != nullptr && !index.rule().allows(*promise, row)) {
      return &index.rule();
    }
  }
  return nullptr;
}

Catalog::Catalog(Sources sources) : sources_(std::move(sources)) {
  std::vector<Place> configured;
  std::vector<Place> sealed;
  std::vector<Place> writable;
  for (const auto& [name, table] : settings().tables) {
    const auto& resolved = tables_.emplace(name, resolve({sources_.settings, &table})).first->second;
    for (const Collection& collection : resolved->collections) {
      configured.push_back(collection.place);
      if (collection.sealed) {
        sealed.push_back(collection.place);
      }
      if (table.writable) {
        writable.push_back(collection.place);
      }
    }
  }
  configured_places_ = Places(std::move(configured));
  tended_tables_ = tables_;
  for (const auto& [name, backend] : settings().backends) {
    for (const std::string& pattern : backend.sealed) {
      if (auto table = find(std::string(name).append("/").append(pattern))) {
        std::ranges::copy(table->places.list(), std::back_inserter(sealed));
        tended_tables_.emplace(table->name(), table);
      }
    }
    if (backend.writable) {
      for (const auto& [there, info] : sources_.listings.at(name)->collections) {
        writable.push_back(place_of(sources_, backend, info));
      }
    }
  }
  sealed_places_ = Places(std::move(sealed));
  writable_places_ = Places(std::move(writable));
}

std::shared_ptr<const Table> Catalog::table_of(const Places& places) const {
  auto nameless = std::make_shared<TableSettings>();
  for (const auto& [backend, listing] : sources_.listings) {
    for (const auto& [name, info] : listing->collections) {
      if (places.contains(place_of(sources_, settings().backends.at(backend), info))) {
        nameless->layout.collections.push_back(std::string(backend).append("/").append(name));
      }
    }
  }
  return resolve(std::move(nameless));
}

std::shared_ptr<const Table> Catalog::resolve(std::shared_ptr<const TableSettings> settings) const {
  auto table = std::make_shared<Table>();
  table->settings = std::move(settings);
  if (const auto found = sources_.integrity.find(table->name()); found != sources_.integrity.end()) {
    table->integrity = found->second;
  }
  if (table->integrity.pending) {
    table->failure = "its state has not been loaded";
  }
  MemberFinder finder(sources_, *table);
  finder.add_layout(table->settings->layout, false);
  if (table->integrity.other_layout) {
    finder.add_layout(*table->integrity.other_layout, true);
  }
  for (const std::string& name : table->integrity.retired) {
    finder.add(name, true);
  }
  finder.finish();
  index_collections(*table);
  return table;
}

std::shared_ptr<const Table> Catalog::find(std::string_view name) const {
  if (const auto configured = tables_.find(name); configured != tables_.end()) {
    return configured->second;
  }
  auto exposed = std::make_shared<TableSettings>();
  exposed->name = name;
  exposed->writable = true;
  for (const auto& [backend_name, backend] : settings().backends) {
    const std::string prefix = backend_name + "/";
    const std::string_view there = name.starts_with(prefix) ? name.substr(prefix.size()) : name;
    const Listing& listing = *sources_.listings.at(backend_name);
    const auto fits = [&](const auto& entry) { return matches_glob(entry.first, there); };
    const bool listed =
        is_glob(there) ? std::ranges::any_of(listing.collections, fits) : listing.collections.contains(there);
    if (!backend.expose_collections || (there == name && name.find('/') != std::string_view::npos) ||
        (!listed && listing.failure.empty())) {
      continue;
    }
    if (exposed->backend.empty()) {
      exposed->backend = backend_name;
      exposed->embedder = backend.embedder;
    }
    exposed->writable = exposed->writable && backend.writable;
    exposed->is_ambiguous = exposed->backend != backend_name;
    exposed->layout.collections.push_back(exposed->is_ambiguous ? prefix + std::string(there)
                                                                : name_in(backend, there));
  }
  if (exposed->backend.empty()) {
    return nullptr;
  }
  const auto table = resolve(exposed);
  // A write that went round a configured table would also go round its rules.
  exposed->writable = exposed->writable && !table->places.overlaps(configured_places_);
  return table;
}

std::pair<const BackendSettings*, std::string> Catalog::home_for_new(std::string_view name) const {
  std::vector<std::pair<const BackendSettings*, std::string>> homes;
  for (const auto& [backend_name, backend] : settings().backends) {
    const std::string prefix = backend_name + "/";
    const std::string_view there = name.starts_with(prefix) ? name.substr(prefix.size()) : name;
    if (backend.writable && there.find_first_of("/*") == std::string_view::npos) {
      homes.emplace_back(&backend, there);
    }
  }
  return homes.size() == 1 && !find(name) ? homes.front() : std::pair<const BackendSettings*, std::string>();
}

bool Catalog::allows(const Access& access, std::string_view name) const {
  // A pattern in FROM is no name for another pattern to match: 'docs_*' would then cover too much.
  const auto covers = [](std::string_view granted, std::string_view wanted) {
    return is_glob(wanted) ? granted == wanted : matches_glob(wanted, granted);
  };
  // `backend/x` is the collection x. So `docs*` grants the collections that start so, never all those of a
  // backend that does; and a grant of the table x is none of a collection that the table hides.
  const std::string_view collection = name.substr(name.find('/') + 1);
  const bool hidden = collection != name && tables_.contains(collection);
  return !access.tables || std::ranges::any_of(*access.tables, [&](const std::string& granted) {
    if (granted == "*" || granted.find('/') != std::string::npos) {
      return granted == "*" || covers(granted, name);
    }
    return covers(granted, collection) && (!hidden || is_glob(granted));
  });
}

std::vector<std::string> Catalog::table_names(const Access& access) const {
  std::set<std::string> names;
  for (const auto& [name, table] : tables_) {
    names.insert(name);
  }
  for (const auto& [backend_name, backend] : settings().backends) {
    for (const auto& [name, info] : sources_.listings.at(backend_name)->collections) {
      if (backend.expose_collections) {
        names.insert(name_in(backend, name));
      }
    }
  }
  std::erase_if(names, [&](const std::string& name) { return !allows(access, name); });
  return {names.begin(), names.end()};
}

bool Catalog::exposes_collections() const {
  return std::ranges::any_of(settings().backends,
                             [](const auto& entry) { return entry.second.expose_collections; });
}

}  // namespace csqld
