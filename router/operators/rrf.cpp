#include <algorithm>
#include <unordered_map>

#include "router/operators/rerank.hpp"
#include "router/operators/sort.hpp"

namespace csqld {

Rows fuse_by_rank(std::vector<Rows> lists, double constant, std::size_t k,
                  const std::function<std::string(const Row&)>& identity_of) {
  Rows fused;
  std::unordered_map<std::string, std::size_t> places;
  // Rank by rank, so that rows with the same ranks in different lists add up to exactly the same score.
  for (std::size_t rank = 0; rank < k; ++rank) {
    for (Rows& list : lists) {
      if (rank >= list.size()) {
        continue;
      }
      const Value distance = list[rank].distance;
      const auto [place, first] = places.try_emplace(identity_of(list[rank]), fused.size());
      if (first) {
        fused.push_back(std::move(list[rank]));
        fused.back().computed = {Value(0.0)};
      }
      Row& row = fused[place->second];
      row.computed.front() = row.computed.front().number() + (1 / (constant + static_cast<double>(rank + 1)));
      row.distance = std::min(row.distance, distance);
    }
  }
  const SortKey by_score{Column::computed("score", 0), true, false};
  sort_rows(fused, {&by_score, 1});
  fused.resize(std::min(k, fused.size()));
  return fused;
}

}  // namespace csqld
