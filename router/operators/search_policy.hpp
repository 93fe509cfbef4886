#pragma once

#include <unordered_set>

#include "planner/cost/pass_rates.hpp"
#include "router/operators/candidate_pool.hpp"

namespace csqld {

// Decides, round by round, what a search asks of each collection. It does no I/O: its caller performs the
// steps and reports what came back. It ends when no collection can have another row that belongs in the
// result.
class SearchPolicy {
 public:
  enum class Action : std::uint8_t {
    RankUnfiltered,  // ask for the store's nearest rows, of which some pass
    RankFiltered,
    Fetch,  // read rows of which only the distance is known
    // The rest read rows with their vectors, and measure here.
    ReadFew,           // all that pass, if they are as few as expected
    RankExactly,       // all that pass, as the store's longest list was not enough
    SettleUnfiltered,  // those that a short list lacks, as the store's index may have lost them
    SettleFiltered,
  };

  // What is known of a collection beforehand.
  struct Input {
    Action first = Action::RankFiltered;
    double pass_rate = 1;    // expected of the rows that come back
    bool can_filter = true;  // the store can test some of the filter
    bool filter_is_exact = true;
    std::size_t max_unfiltered = kNoLimit;  // the most nearest rows that it gives
    std::size_t max_filtered = kNoLimit;
    bool may_miss_rows = false;
    // If its filter is dear, how deep it pays to go without it.
    std::optional<std::size_t> depth_worth_filter;
  };

  struct Step {
    std::size_t input = 0;
    Action action = Action::RankFiltered;
    std::size_t depth = 0;  // how many rows to rank; to RankExactly, how many it could be asked for
    Rows ranked;            // to fetch
  };

  SearchPolicy(const Search& search, const std::vector<Input>& inputs);

  // The steps of the next round, which may run in any order; none when the result is final.
  std::vector<Step> next_round();

  // Takes the store's answer to a ranking, and leaves in it the rows that are new.
  void note_ranking(const Step& step, Rows& rows);
  void note_not_few(const Step& step) { rankings_[step.input].due = Action::RankFiltered; }
  void drop_known(const Step& step, Rows& rows) const;
  // New rows of which only the distance is known.
  void add_ranked(const Step& step, Rows rows);
  // The whole rows that passed, of so many new ones.
  void add_passing(const Step& step, std::size_t tested, Rows rows);

  // Whole rows that were found elsewhere, and that the inputs must beat.
  void add_found(Rows rows) { pool_.add(std::move(rows), 0, true); }

  std::size_t candidates() const { return pool_.size(); }
  std::size_t bytes() const { return pool_.bytes() + id_bytes_; }
  // How many of the collection's unfiltered rows passed.
  const Tally& tally(std::size_t input) const { return rankings_[input].unfiltered; }
  Rows take_winners() { return pool_.take_winners(); }

 private:
  // A store cannot continue a list of nearest rows, so to go deeper is to ask again.
  struct Ranking {
    Input input;
    std::optional<Action> due;
    Action action = Action::RankFiltered;
    std::size_t depth = 0;  // 0 until it is asked
    bool exhausted = false;
    bool has_crowd = false;  // many of its rows within the threshold are at one distance
    double frontier = 0;     // no row that it has yet to give is nearer
    std::unordered_set<std::string> known_ids;
    Tally unfiltered;
    Tally fetches;

    bool all_pass() const { return action == Action::RankFiltered && input.filter_is_exact; }
    std::size_t deepest() const {
      return action == Action::RankUnfiltered ? input.max_unfiltered : input.max_filtered;
    }
  };

  Step start(std::size_t input, Action action);
  bool reaches(const Ranking& ranking, double horizon) const;
  std::vector<double> pass_rates() const;
  std::vector<Step> send_narrow_filters(const CandidatePool::Cut& cut);
  std::vector<Step> fetch(const CandidatePool::Cut& cut);
  std::vector<Step> deepen(double horizon);

  const Search& search_;
  std::vector<Ranking> rankings_;
  CandidatePool pool_;
  Tally overall_;
  double fetch_boost_ = 1;
  std::size_t id_bytes_ = 0;
};

}  // namespace csqld
