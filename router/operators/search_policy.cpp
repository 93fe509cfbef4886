#include "router/operators/search_policy.hpp"

#include <algorithm>
#include <cmath>

#include "planner/cost/search_strategy.hpp"

namespace csqld {
namespace {

constexpr std::size_t kDeepening = 4;

// Equal vectors are what an index loses most, and it fills their places with farther rows.
bool has_crowd(const Rows& nearest, const ValueSet& distances) {
  constexpr std::size_t kCrowd = 8;
  for (std::size_t last = kCrowd - 1; last < nearest.size(); ++last) {
    if (nearest[last].distance == nearest[last + 1 - kCrowd].distance &&
        distances.contains(nearest[last].distance)) {
      return true;
    }
  }
  return false;
}

SearchPolicy::Action settling_of(SearchPolicy::Action ranking) {
  using enum SearchPolicy::Action;
  return ranking == RankUnfiltered ? SettleUnfiltered : SettleFiltered;
}

}  // namespace

SearchPolicy::SearchPolicy(const Search& search, const std::vector<Input>& inputs)
    : search_(search), pool_(search) {
  rankings_.reserve(inputs.size());
  const bool can_find_rows = !search.gives_nothing();
  for (const Input& input : inputs) {
    rankings_.push_back({.input = input,
                         .due = can_find_rows ? std::optional(input.first) : std::nullopt,
                         .exhausted = true});
  }
}

SearchPolicy::Step SearchPolicy::start(std::size_t input, Action action) {
  Ranking& ranking = rankings_[input];
  ranking.exhausted = true;
  if (action == Action::SettleUnfiltered || action == Action::SettleFiltered) {
    return {input, action};
  }
  ranking.action = action;
  const std::size_t for_quota = search_.limit_by ? 3 : 1;
  ranking.depth =
      action == Action::RankExactly
          ? ranking.deepest()
          : std::min(ranking.deepest(), depth_for(for_quota * search_.depth(),
                                                  ranking.all_pass() ? 1 : ranking.input.pass_rate));
  return {input, action, ranking.depth};
}

std::vector<SearchPolicy::Step> SearchPolicy::next_round() {
  std::vector<Step> steps;
  for (std::size_t input = 0; input < rankings_.size(); ++input) {
    if (const auto action = std::exchange(rankings_[input].due, std::nullopt)) {
      steps.push_back(start(input, *action));
    }
  }
  const CandidatePool::Cut cut = pool_.cut(pass_rates());
  std::ranges::move(send_narrow_filters(cut), std::back_inserter(steps));
  // What other steps bring may spare some fetches. Settling nearly always brings nothing.
  const auto settles = [](const Step& step) {
    return step.action == Action::SettleUnfiltered || step.action == Action::SettleFiltered;
  };
  if (std::ranges::all_of(steps, settles)) {
    std::ranges::move(fetch(cut), std::back_inserter(steps));
  }
  return steps.empty() ? deepen(cut.horizon) : std::move(steps);
}

void SearchPolicy::note_ranking(const Step& step, Rows& rows) {
  constexpr std::size_t kBytesPerEntry = 72;
  Ranking& ranking = rankings_[step.input];
  ranking.exhausted = rows.size() < step.depth;
  if (ranking.exhausted && ranking.input.may_miss_rows) {
    ranking.due = settling_of(step.action);
  }
  ranking.has_crowd = ranking.input.may_miss_rows && has_crowd(rows, search_.distances);
  ranking.frontier = rows.empty() ? 0 : rows.back().distance.number();
  std::erase_if(rows, [&](const Row& row) { return !ranking.known_ids.insert(row.id).second; });
  id_bytes_ += rows.size() * kBytesPerEntry;
}

void SearchPolicy::drop_known(const Step& step, Rows& rows) const {
  std::erase_if(rows, [&](const Row& row) { return rankings_[step.input].known_ids.contains(row.id); });
}

void SearchPolicy::add_ranked(const Step& step, Rows rows) {
  pool_.add(std::move(rows), step.input, false);
}

void SearchPolicy::add_passing(const Step& step, std::size_t tested, Rows rows) {
  Ranking& ranking = rankings_[step.input];
  const Tally tests{static_cast<double>(tested), static_cast<double>(rows.size())};
  if (step.action == Action::Fetch) {
    ranking.fetches.add(tests);
  }
  if (ranking.action == Action::RankUnfiltered && step.action != Action::SettleUnfiltered) {
    ranking.unfiltered.add(tests);
    overall_.add(tests);
  }
  pool_.add(std::move(rows), step.input, true);
}

// Errs low, as a few spare rows cost less than another round of fetches.
std::vector<double> SearchPolicy::pass_rates() const {
  constexpr double kPriorRows = 4;
  std::vector<double> rates;
  rates.reserve(rankings_.size());
  for (const Ranking& ranking : rankings_) {
    const double prior = ranking.all_pass() ? 1 : ranking.input.pass_rate;
    const double rate =
        (ranking.fetches.passed + (kPriorRows * prior)) / (ranking.fetches.tested + kPriorRows);
    rates.push_back((rate > 0.95 ? 1 : 0.8 * std::max(rate, 0.001)) / fetch_boost_);
  }
  return rates;
}

bool SearchPolicy::reaches(const Ranking& ranking, double horizon) const {
  // At the horizon itself there may be a tie with a smaller id.
  return !ranking.exhausted && ranking.frontier <= horizon && search_.distances.contains(ranking.frontier);
}

// Where few unfiltered rows pass and more are wanted, the store is given the filter after all.
std::vector<SearchPolicy::Step> SearchPolicy::send_narrow_filters(const CandidatePool::Cut& cut) {
  const auto is_narrow = [](const Tally& tally) { return tally.rate().value_or(1) < kNarrowPassRate; };
  std::vector<Step> steps;
  for (std::size_t input = 0; input < rankings_.size(); ++input) {
    Ranking& ranking = rankings_[input];
    if (ranking.action != Action::RankUnfiltered || !ranking.input.can_filter || ranking.exhausted) {
      continue;
    }
    const bool wanted = cut.unconfirmed.contains(input) || reaches(ranking, cut.horizon);
    const bool at_deepest = cut.unconfirmed.empty() && ranking.depth == ranking.deepest();
    // A dear one waits until the other rows are known, and these have shown that they may still beat them.
    const auto& price = ranking.input.depth_worth_filter;
    const bool is_put_off = price && (!cut.unconfirmed.empty() || kDeepening * ranking.depth <= *price);
    const bool few_pass = is_narrow(ranking.unfiltered.rate() ? ranking.unfiltered : overall_);
    if (wanted && (at_deepest || (few_pass && !is_put_off))) {
      for (const Row& row : pool_.take_unconfirmed(input, SIZE_MAX)) {
        ranking.known_ids.erase(row.id);
      }
      ranking.fetches = {};
      fetch_boost_ = 1;
      steps.push_back(start(input, Action::RankFiltered));
    }
  }
  return steps;
}

std::vector<SearchPolicy::Step> SearchPolicy::fetch(const CandidatePool::Cut& cut) {
  std::vector<Step> steps;
  steps.reserve(cut.unconfirmed.size());
  for (const auto& [input, count] : cut.unconfirmed) {
    steps.push_back({input, Action::Fetch, 0, pool_.take_unconfirmed(input, count)});
  }
  // Whatever keeps the result short, such as LIMIT BY, the rounds stay few.
  fetch_boost_ = steps.empty() ? fetch_boost_ : std::min(2 * fetch_boost_, 1000.0);
  return steps;
}

std::vector<SearchPolicy::Step> SearchPolicy::deepen(double horizon) {
  constexpr std::size_t kDeepestBeforeScan = 2'000;
  std::vector<Step> steps;
  for (std::size_t input = 0; input < rankings_.size(); ++input) {
    Ranking& ranking = rankings_[input];
    if (!reaches(ranking, horizon)) {
      // The threshold has left the result short.
      if (ranking.has_crowd && !ranking.exhausted && std::isinf(horizon)) {
        steps.push_back(start(input, settling_of(ranking.action)));
      }
      continue;
    }
    const bool mostly_failing =
        !ranking.all_pass() && ranking.depth > std::max(kDeepestBeforeScan, 8 * search_.depth());
    if (ranking.depth == ranking.deepest() || mostly_failing) {
      steps.push_back(start(input, Action::RankExactly));
    } else {
      ranking.depth = std::min(ranking.deepest(), kDeepening * ranking.depth);
      steps.push_back({input, ranking.action, ranking.depth});
    }
  }
  return steps;
}

}  // namespace csqld
