#include "router/writes/journal/changeset.hpp"

namespace csqld {
namespace {

// Nothing if the edit has rows elsewhere too, or none.
std::optional<Place> transaction_place_of(const Edit& edit, const RowStore& rows) {
  const Copies& some = edit.stored.empty() ? edit.after : edit.stored;
  if (edit.pinned || some.size() != 1 || edit.after.size() > 1) {
    return std::nullopt;
  }
  const Place place = some.front().place;
  const bool stays = edit.after.empty() || edit.after.front().place == place;
  return stays && rows.has_transactions(place) ? std::optional(place) : std::nullopt;
}

}  // namespace

std::optional<Place> Changeset::transaction_place(const RowStore& rows) const {
  std::set<std::optional<Place>> places;
  for (const Edit& edit : edits) {
    if (edit.pinned || !edit.stored.empty() || !edit.after.empty()) {
      places.insert(transaction_place_of(edit, rows));
    }
  }
  return places.size() == 1 ? *places.begin() : std::nullopt;
}

std::vector<Changeset> Changeset::split(const RowStore& rows) && {
  std::map<std::optional<Place>, std::vector<Edit>, std::greater<>> by_place;
  for (Edit& edit : edits) {
    const auto place = transaction_place_of(edit, rows);
    by_place[place].push_back(std::move(edit));
  }
  std::vector<Changeset> parts;
  parts.reserve(by_place.size());
  for (auto& [place, part] : by_place) {
    parts.push_back({searched, std::move(part)});
  }
  return parts;
}

Places Changeset::homes() const {
  std::vector<Place> places;
  for (const Edit& edit : edits) {
    for (const Copy& copy : edit.after) {
      places.push_back(copy.place);
    }
  }
  return Places(std::move(places));
}

}  // namespace csqld
