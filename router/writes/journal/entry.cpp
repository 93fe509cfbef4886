#include "router/writes/journal/entry.hpp"

namespace csqld {

const Copy* copy_at(const Copies& copies, Place place) {
  const auto found = std::ranges::find(copies, place, &Copy::place);
  return found == copies.end() ? nullptr : &*found;
}

JournalEntry::JournalEntry(Places scope, Places written, std::vector<Pin> pins)
    : scope_(std::move(scope)), written_(std::move(written)), pins_(std::move(pins)) {
  for (const Pin& pin : pins_) {
    by_id_.emplace(pin.id, &pin);
    bytes_ += sizeof(Pin) + pin.id.size();
    for (const Copy& copy : pin.copies) {
      bytes_ += copy.row.bytes();
    }
  }
}

std::vector<std::string> JournalEntry::ids() const {
  std::vector<std::string> ids;
  std::ranges::transform(pins_, std::back_inserter(ids), &Pin::id);
  return ids;
}

const Pin* JournalEntry::find(std::string_view id) const {
  const auto found = by_id_.find(id);
  return found == by_id_.end() ? nullptr : found->second;
}

}  // namespace csqld
