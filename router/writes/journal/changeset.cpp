#include "router/writes/journal/changeset.hpp"

namespace csqld {

Places Changeset::homes() const {
  std::vector<Place> places;
  for (const Edit& edit : edits) {
    for (const Copy& copy : edit.after) {
      places.push_back(copy.place);
    }
  }
  return Places(std::move(places));
}

std::vector<Edit> edits_of(const std::vector<std::string>& ids, Copies stored) {
  std::vector<Edit> edits(ids.size());
  std::unordered_map<std::string_view, Edit*> by_id;
  for (std::size_t i = 0; i < ids.size(); ++i) {
    edits[i].id = ids[i];
    by_id[ids[i]] = &edits[i];
  }
  for (Copy& copy : stored) {
    by_id.at(copy.row.id)->stored.push_back(std::move(copy));
  }
  return edits;
}

RowStore::Ids in_each(const Places& places, const std::vector<std::string>& ids) {
  RowStore::Ids wanted;
  for (const Place place : ids.empty() ? std::span<const Place>() : std::span(places.list())) {
    wanted[place] = ids;
  }
  return wanted;
}

}  // namespace csqld
