#include "router/backends/cost_meter.hpp"

namespace csqld {
namespace {

// Of requests that run together, the first to end is charged too little, so only a mean can be believed.
CostMeter::Seconds revised(std::optional<CostMeter::Seconds> known, CostMeter::Seconds seen) {
  constexpr double kWeightOfNew = 0.1;
  return known ? *known + ((seen - *known) * kWeightOfNew) : seen;
}

}  // namespace

CostMeter::Seconds CostMeter::advance(int more_requests) {
  const std::scoped_lock lock(mutex_);
  const auto now = Clock::now();
  if (under_way_ > 0) {
    shared_clock_ += Seconds(now - last_change_) / under_way_;
  }
  last_change_ = now;
  under_way_ += more_requests;
  return shared_clock_;
}

void CostMeter::note(const Request& request, Seconds share) {
  constexpr std::size_t kRowsToGoBy = 300;
  constexpr double kIdsPerRow = 10;
  const std::scoped_lock lock(mutex_);
  const auto rows = static_cast<double>(request.rows);
  if (request.filter) {
    Filter& filter = filters_.use(*request.filter);
    filter.cost = revised(filter.cost,
                          std::max(Seconds(), share - (row_ * rows / (request.has_fields ? 1 : kIdsPerRow))));
    ++filter.times_measured;
    filter.most_rows = std::max(filter.most_rows, request.rows);
    filter.uses_since_measured = 0;
  } else if (request.searches) {
    // It stands for the cost of any request, and the first is slow for other reasons.
    search_ = std::min(share, revised(search_, share));
  } else if (request.has_fields && request.rows >= kRowsToGoBy) {
    row_ = revised(row_, share / rows);
  }
}

std::optional<std::size_t> CostMeter::price_in_rows(std::uint64_t filter, bool searches) {
  // A filter that is never sent is never measured, so its price is forgotten in the end.
  constexpr std::size_t kUsesRemembered = 2'000;
  constexpr Seconds kDearToSearch{0.006};
  constexpr double kSearchesInDearFilter = 4;
  // To read every row is a larger step than to probe, so a hiccup must not pass for a dear filter.
  constexpr Seconds kDearIfBroad{0.015};
  constexpr Seconds kDearToScan{0.1};
  constexpr std::size_t kBroad = 500;
  const std::scoped_lock lock(mutex_);
  if (filters_.peek(filter) == nullptr) {
    return std::nullopt;
  }
  Filter& known = filters_.use(filter);
  if (++known.uses_since_measured > kUsesRemembered) {
    known = {};
  }
  const Seconds cost = known.cost.value_or(Seconds());
  const bool is_dear =
      searches ? cost >= std::max(kDearToSearch, kSearchesInDearFilter * search_.value_or(Seconds()))
               : (known.most_rows >= kBroad && cost >= kDearIfBroad) ||
                     (known.times_measured > 2 && cost >= kDearToScan);
  return is_dear ? std::optional(static_cast<std::size_t>(cost / row_)) : std::nullopt;
}

}  // namespace csqld
