#include "router/operators/candidate_pool.hpp"

#include <algorithm>

#include "parser/base/checkpoint.hpp"
#include "router/operators/key_quota.hpp"

namespace csqld {

void CandidatePool::add(Rows rows, std::size_t input, bool confirmed) {
  for (Row& row : rows) {
    if (search_.distances.contains(row.distance)) {
      bytes_ += row.bytes();
      candidates_.push_back({std::move(row), input, confirmed});
    }
  }
}

// Nearer rows only ever come, so a row that is over its key's quota or past a full result stays so.
void CandidatePool::drop_outranked() {
  std::vector<Candidate*> order;
  order.reserve(candidates_.size());
  for (Candidate& candidate : candidates_) {
    if (!candidate.taken) {
      order.push_back(&candidate);
    }
  }
  sort_with_checkpoints(
      order, [](const Candidate* a, const Candidate* b) { return breaks_tie_before(a->row, b->row); });
  std::vector<Candidate> kept;
  kept.reserve(order.size());
  KeyQuota quota(search_.limit_by);
  std::size_t confirmed = 0;
  bytes_ = 0;
  for (Candidate* candidate : order) {
    if (confirmed < search_.depth() && (!candidate->confirmed || quota.admit(candidate->row))) {
      confirmed += candidate->confirmed ? 1 : 0;
      bytes_ += candidate->row.bytes();
      kept.push_back(std::move(*candidate));
    }
  }
  candidates_ = std::move(kept);
}

CandidatePool::Cut CandidatePool::cut(const std::vector<double>& pass_rates) {
  drop_outranked();
  Cut cut;
  double expected = 0;
  for (const Candidate& candidate : candidates_) {
    expected += candidate.confirmed ? 1 : pass_rates[candidate.input];
    if (!candidate.confirmed) {
      ++cut.unconfirmed[candidate.input];
    }
    if (expected >= static_cast<double>(search_.depth())) {
      cut.horizon = candidate.row.distance.number();
      break;
    }
  }
  return cut;
}

Rows CandidatePool::take_unconfirmed(std::size_t input, std::size_t most) {
  checkpoint();
  Rows rows;
  for (auto candidate = candidates_.begin(); candidate != candidates_.end() && rows.size() < most;
       ++candidate) {
    if (candidate->input == input && !candidate->confirmed && !std::exchange(candidate->taken, true)) {
      rows.push_back(std::move(candidate->row));
    }
  }
  return rows;
}

std::unordered_map<Value, double, ValueHash> CandidatePool::full_keys() const {
  std::unordered_map<Value, double, ValueHash> full;
  KeyQuota quota(search_.limit_by);
  for (const Candidate& candidate : candidates_) {
    if (quota.admit(candidate.row) && quota.is_full(candidate.row)) {
      full.emplace(candidate.row.get(search_.limit_by.value().key), candidate.row.distance.number());
    }
  }
  return full;
}

Rows CandidatePool::take_winners() {
  Rows winners;
  winners.reserve(candidates_.size());
  for (Candidate& candidate : candidates_) {
    winners.push_back(std::move(candidate.row));
  }
  return winners;
}

}  // namespace csqld
