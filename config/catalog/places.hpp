#pragma once

#include <algorithm>
#include <cstdint>
#include <iterator>
#include <vector>

namespace csqld {

// Stands for one collection, whatever its name, its table and the address of its store. Journals hold these.
using Place = std::uint64_t;

class Places {
 public:
  Places() = default;
  explicit Places(std::vector<Place> places) : sorted_(std::move(places)) {
    std::ranges::sort(sorted_);
    sorted_.erase(std::unique(sorted_.begin(), sorted_.end()), sorted_.end());
  }

  const std::vector<Place>& list() const { return sorted_; }
  bool empty() const { return sorted_.empty(); }
  bool contains(Place place) const { return std::ranges::binary_search(sorted_, place); }
  bool covers(const Places& other) const { return std::ranges::includes(sorted_, other.sorted_); }
  bool overlaps(const Places& other) const {
    return sorted_.size() > other.sorted_.size()
               ? other.overlaps(*this)
               : std::ranges::any_of(sorted_, [&](Place place) { return other.contains(place); });
  }
  Places operator|(const Places& other) const {
    Places both;
    std::ranges::set_union(sorted_, other.sorted_, std::back_inserter(both.sorted_));
    return both;
  }
  bool operator==(const Places&) const = default;

 private:
  std::vector<Place> sorted_;
};

}  // namespace csqld
