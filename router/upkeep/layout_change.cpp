#include "router/upkeep/layout_change.hpp"

#include <algorithm>

namespace csqld {
namespace {

// Every collection of every backend, by the name that the table would give it.
std::vector<std::string> present_collections(const Snapshot& snapshot, const TableSettings& table) {
  std::vector<std::string> names;
  for (const auto& [backend, listing] : snapshot.catalog->sources().listings) {
    for (const auto& [name, info] : listing->collections) {
      names.push_back(backend == table.backend ? name : std::string(backend).append("/").append(name));
    }
  }
  return names;
}

void require_listed(const Snapshot& snapshot, const TableSettings& table, const Layout& layout) {
  std::vector<std::string> names = layout.named_collections();
  names.insert(names.end(), layout.collections.begin(), layout.collections.end());
  for (const std::string& name : names) {
    const BackendSettings* backend = locate_collection(snapshot.settings(), table, name).first;
    if (const std::string failure =
            backend != nullptr ? snapshot.catalog->sources().listings.at(backend->name)->failure : "";
        !failure.empty()) {
      throw Error(ErrorCode::BackendFailed, "backend " + backend->name + ": " + failure);
    }
  }
}

}  // namespace

Task<TableState> state_after_layout_change(const Snapshot& snapshot, const TableSettings& table,
                                           TableState state, const std::function<bool(Place)>& may_get_rows,
                                           const Budget& budget) {
  const Layout before = parse_layout(state.layout);
  require_listed(snapshot, table, before);
  std::vector<std::string> at_risk =
      collections_at_risk(before, table.layout, present_collections(snapshot, table));
  // Taking a name out of "collections" is a choice to stop reading it, unless csqld may have put rows there.
  std::erase_if(at_risk, [&](const std::string& name) {
    return !table.writable && !table.layout.includes(name) && !before.names_in_rule(name);
  });
  const Call call{budget};
  for (const std::string& name : at_risk) {
    const bool leaves = !table.layout.includes(name);
    if (!leaves && state.needs_repartition()) {
      continue;
    }
    const auto place = locate_collection(snapshot.settings(), table, name);
    const CollectionInfo& info =
        snapshot.catalog->sources().listings.at(place.first->name)->collections.at(place.second);
    std::size_t rows = 1;
    if (!may_get_rows(place_of(snapshot.catalog->sources(), *place.first, info))) {
      rows = co_await snapshot.backend(place.first->name).count(info, call);
    }
    if (rows > 0 && leaves) {
      state.retired.push_back(name);
    }
    if (rows > 0 && !state.needs_repartition()) {
      state.repartition_reason =
          "its routing rules changed, and rows in " + name + " may now be out of place";
    }
  }
  for (auto* names : {&state.retired, &state.emptied}) {
    std::erase_if(*names, [&](const std::string& name) { return table.layout.includes(name); });
  }
  state.layout = table.layout.definition;
  co_return state;
}

}  // namespace csqld
