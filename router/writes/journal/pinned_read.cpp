#include "router/writes/journal/pinned_read.hpp"

#include <utility>

namespace csqld {

bool PinnedRead::is_decided(std::uint64_t id, Place place) const {
  const auto found = decided_.find(id);
  return found != decided_.end() && scopes_[found->second].contains(place);
}

std::size_t PinnedRead::index_of(const Places& scope) {
  const auto index = static_cast<std::size_t>(std::ranges::find(scopes_, scope) - scopes_.begin());
  if (index == scopes_.size()) {
    scopes_.push_back(scope);
  }
  return index;
}

void PinnedRead::select_copies(const Pin& pin, std::uint64_t id) {
  for (const Copy& copy : pin.copies) {
    if (is_decided(id, copy.place) || given_.contains(mix_hashes(id, copy.place))) {
      continue;
    }
    if (auto row = select_(copy)) {
      pinned_bytes_ += row->bytes();
      pinned_.emplace(std::pair(pin.id, copy.place), std::move(*row));
    }
  }
}

bool PinnedRead::learn(const OpenedEntry& opened) {
  std::map<std::size_t, std::size_t> widened;  // what each scope becomes
  for (const Pin& pin : opened.entry->pins()) {
    const std::uint64_t id = hash_bytes(pin.id);
    select_copies(pin, id);
    std::size_t& scope = decided_[id];
    if (!widened.contains(scope)) {
      widened[scope] = index_of(scopes_[scope] | opened.entry->scope());
    }
    scope = widened.at(scope);
  }
  return remembers_all_ || opened.adds_only;
}

PinnedRead::Verdict PinnedRead::judge(std::string_view id, Place place) {
  constexpr std::size_t kMostRemembered = 7'000'000;
  const std::uint64_t hash = hash_bytes(id);
  if (is_decided(hash, place)) {
    return pinned_.contains({std::string(id), place}) ? Verdict::GivePinned : Verdict::Drop;
  }
  if (given_.size() == kMostRemembered) {
    remembers_all_ = false;
    given_ = {};
  }
  if (remembers_all_) {
    given_.insert(mix_hashes(hash, place));
  }
  return Verdict::Give;
}

Row PinnedRead::take_pinned(const std::string& id, Place place) {
  Row row = std::move(pinned_.extract({id, place}).mapped());
  pinned_bytes_ -= row.bytes();
  return row;
}

Rows PinnedRead::take_all_pinned() {
  Rows rows;
  for (auto& [key, row] : std::exchange(pinned_, {})) {
    rows.push_back(std::move(row));
  }
  pinned_bytes_ = 0;
  return rows;
}

}  // namespace csqld
