#include "router/writes/journal/whereabouts.hpp"

#include <ranges>

#include "router/writes/journal/outcome.hpp"

namespace csqld {
namespace {

using Successors = std::map<Place, Place>;

Place successor_of(Place place, const Successors& successors) {
  return successors.contains(place) ? successors.at(place) : place;
}

Places successors_of(const Places& places, const Successors& successors) {
  std::vector<Place> list = places.list();
  for (Place& place : list) {
    place = successor_of(place, successors);
  }
  return Places(std::move(list));
}

template <class T>
std::map<Place, T> by_successors(const std::map<Place, T>& by_place, const Successors& successors) {
  std::map<Place, T> moved;
  for (const auto& [place, value] : by_place) {
    moved.emplace(successor_of(place, successors), value);
  }
  return moved;
}

}  // namespace

Whereabouts::Whereabouts(const JournalState::Entry& listed, const JournalEntry& entry, const RowStore& rows)
    : in_reach(rows.existing(entry.written())) {
  const auto is_ours = [&](Place place) {
    const auto origin = listed.origins.find(place);
    return origin != listed.origins.end() ? rows.has_backend_of(origin->second) : !in_reach.empty();
  };
  gone =
      only_places(entry.written(), [&](Place place) { return !in_reach.contains(place) && is_ours(place); });
  foreign =
      only_places(entry.written(), [&](Place place) { return !in_reach.contains(place) && !is_ours(place); });
  for (const auto& [place, origin] : listed.origins) {
    if (listed.outcome.empty() || !listed.stores.contains(place) || !entry.written().contains(place)) {
      continue;
    }
    if (const auto holder = rows.successor_of(place, origin, entry.written())) {
      successors.emplace(place, *holder);
    }
  }
}

EntryPtr relocated(const JournalEntry& entry, const Successors& successors) {
  std::vector<Pin> pins = entry.pins();
  for (Pin& pin : pins) {
    for (Copy& copy : pin.copies) {
      copy.place = successor_of(copy.place, successors);
    }
  }
  return std::make_shared<const JournalEntry>(successors_of(entry.scope(), successors),
                                              successors_of(entry.written(), successors), std::move(pins));
}

JournalState::Entry relocated(JournalState::Entry listed, const Successors& successors) {
  listed.receipts = by_successors(listed.receipts, successors);
  listed.stores = by_successors(listed.stores, successors);
  listed.origins = by_successors(listed.origins, successors);
  const auto newcomers = std::views::values(successors);
  listed.successors = listed.successors | Places({newcomers.begin(), newcomers.end()});
  for (JournalState::Repair& repair : listed.repairs_tried) {
    repair.place = successor_of(repair.place, successors);
  }
  return listed;
}

}  // namespace csqld
