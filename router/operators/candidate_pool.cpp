#include "router/operators/candidate_pool.hpp"

#include <algorithm>

#include "router/operators/limit_by.hpp"

namespace csqld {

CandidatePool::CandidatePool(Execution& execution, const Search& search)
    : search_(search), charge_(execution, "the candidates of its search; lower TOPK, or select less") {}

void CandidatePool::add(Candidate candidate) {
  if (search_.distances.contains(candidate.row.distance)) {
    charge_.add(candidate.row.bytes());
    candidates_.push_back(std::move(candidate));
  }
}

std::vector<std::string> CandidatePool::drop_unconfirmed(std::size_t target) {
  std::vector<std::string> ids;
  std::erase_if(candidates_, [&](const Candidate& candidate) {
    const bool dropped = candidate.target == target && !candidate.confirmed;
    if (dropped) {
      ids.push_back(candidate.row.id);
    }
    return dropped;
  });
  return ids;
}

void CandidatePool::confirm(const Cut& cut, std::vector<std::optional<Row>>& fetched) {
  for (std::size_t i = 0; i < fetched.size(); ++i) {
    Candidate& candidate = *cut.unconfirmed[i];
    if (std::optional<Row>& row = fetched[i]) {
      row->distance = std::move(candidate.row.distance);
      candidate = {std::move(*row), candidate.target, true};
    } else {
      candidate.row.distance = {};
    }
  }
  std::erase_if(candidates_, [](const Candidate& candidate) { return candidate.row.distance.is_absent(); });
}

// Nearer rows only ever come, so a row that is over its key's quota or past a full result stays so.
void CandidatePool::drop_outranked() {
  std::vector<Candidate*> order;
  order.reserve(candidates_.size());
  for (Candidate& candidate : candidates_) {
    order.push_back(&candidate);
  }
  std::ranges::sort(order,
                    [](const Candidate* a, const Candidate* b) { return breaks_tie_before(a->row, b->row); });
  std::vector<Candidate> kept;
  kept.reserve(order.size());
  KeyQuota quota(search_.limit_by);
  std::size_t confirmed = 0;
  std::size_t bytes = 0;
  for (Candidate* candidate : order) {
    if (confirmed < search_.depth() && (!candidate->confirmed || quota.admit(candidate->row))) {
      confirmed += candidate->confirmed ? 1 : 0;
      bytes += candidate->row.bytes();
      kept.push_back(std::move(*candidate));
    }
  }
  candidates_ = std::move(kept);
  charge_.set(bytes);
}

CandidatePool::Cut CandidatePool::cut(const std::vector<double>& pass_rates) {
  drop_outranked();
  Cut cut;
  double expected = 0;
  for (Candidate& candidate : candidates_) {
    expected += candidate.confirmed ? 1 : pass_rates[candidate.target];
    if (!candidate.confirmed) {
      cut.unconfirmed.push_back(&candidate);
    }
    if (expected >= static_cast<double>(search_.depth())) {
      cut.horizon = candidate.row.distance.number();
      break;
    }
  }
  return cut;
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
