#include "router/operators/nearest.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "router/operators/candidate_pool.hpp"
#include "router/operators/copy_filter.hpp"
#include "router/operators/scan.hpp"

namespace csqld {
namespace {

// One list of nearest rows from one collection. A backend cannot continue a list, so to go deeper is to ask
// again.
struct Ranking {
  Selection selection;
  std::size_t depth = 0;
  bool due = true;
  bool exhausted = false;
  double frontier = 0;  // no row that it has yet to give is nearer
};

// The ways to rank a collection, from cheapest to surest. A source only moves down this list.
enum class Way : std::uint8_t {
  Unfiltered,
  Filtered,
  Listed,  // a scan has found the passing rows, and they are ranked by id
};

struct Source {
  const Target* target = nullptr;
  Way way = Way::Filtered;
  double expected_rate = 1;
  std::vector<Ranking> rankings;
  std::unordered_set<std::string> known_ids;
  Tally tally;  // of unfiltered rows
  Tally fetches;
};

class NearestSearch {
 public:
  NearestSearch(Reader& reader, const SearchPlan& plan, const QueryVector& vector)
      : reader_(reader),
        search_(*reader.query().search),
        vector_(vector),
        wanted_(reader.query().fields()),
        ranks_only_(plan.ranks_only),
        pool_(reader.execution(), search_),
        copies_(reader),
        charge_(reader.execution(), "the rows that its search has passed over") {
    const auto& targets = reader.route().targets;
    sources_.resize(targets.size());
    for (std::size_t i = 0; i < targets.size(); ++i) {
      sources_[i].target = &targets[i];
      sources_[i].expected_rate = plan.targets[i].pass_rate;
      start(sources_[i], plan.targets[i].unfiltered ? Way::Unfiltered : Way::Filtered);
    }
  }

  Task<Rows> run(Observation& seen) {
    co_await settle();
    if (reader_.needs_second_pass()) {
      for (Source& source : sources_) {
        start(source, Way::Filtered);
      }
      co_await settle();
    }
    seen.overall.add(overall_);
    for (const Source& source : sources_) {
      if (source.tally.tested > 0) {
        seen.by_collection[source.target->position].add(source.tally);
      }
    }
    co_return pool_.take_winners();
  }

 private:
  // Ends when the result is confirmed, and no collection can have a row that belongs in it.
  Task<> settle() {
    for (bool unfinished = true; unfinished;) {
      co_await ask_due_rankings();
      const CandidatePool::Cut cut = pool_.cut(pass_rates());
      if (send_narrow_filters(cut)) {
        continue;
      }
      if (cut.unconfirmed.empty()) {
        unfinished = co_await deepen(cut.horizon);
      } else {
        co_await confirm(cut);
      }
    }
  }

  static std::size_t deepest(const Source& source) {
    return source.target->collection->backend->limits.max_results;
  }

  const Predicate& check_of(const Source& source) const {
    return source.way == Way::Unfiltered ? reader_.route().predicate : source.target->check;
  }

  void add_ranking(Source& source, Selection selection) const {
    const double rate = check_of(source).is_true() || source.way == Way::Listed ? 1 : source.expected_rate;
    const std::size_t for_quota = search_.limit_by ? 3 : 1;
    source.rankings.push_back(
        {std::move(selection), std::min(deepest(source), depth_for(for_quota * search_.depth(), rate))});
  }

  void start(Source& source, Way way) const {
    source.way = way;
    source.rankings.clear();
    if (way == Way::Unfiltered) {
      add_ranking(source, {});
      return;
    }
    for (const Selection& selection : source.target->pushdown->selections) {
      add_ranking(source, selection);
    }
  }

  Task<> ask_due_rankings() {
    std::vector<std::pair<Source*, Ranking*>> due;
    for (Source& source : sources_) {
      for (Ranking& ranking : source.rankings) {
        if (std::exchange(ranking.due, false)) {
          due.emplace_back(&source, &ranking);
        }
      }
    }
    const IndexedWork ask_one = [&](std::size_t i) { return ask(*due[i].first, *due[i].second); };
    co_await reader_.execution().for_each(due.size(), ask_one);
  }

  Task<> ask(Source& source, Ranking& ranking) {
    constexpr std::size_t kBytesPerId = 72;
    const Fields needed = reader_.fields_to_read(wanted_, check_of(source));
    const bool complete = !ranks_only_ || !needed.any();
    const Fields fields = complete ? needed : Fields();
    Rows rows = co_await reader_.nearest(*source.target, ranking.selection, vector_, fields, ranking.depth);
    const auto& listed = ranking.selection.ids;
    ranking.exhausted = rows.size() < ranking.depth || (!listed.empty() && ranking.depth >= listed.size());
    ranking.frontier = rows.empty() ? 0 : rows.back().distance.number();
    std::erase_if(rows, [&](const Row& row) { return !source.known_ids.insert(row.id).second; });
    charge_.add(rows.size() * kBytesPerId);
    if (complete) {
      const auto tested = static_cast<double>(rows.size());
      co_await reader_.keep_passing(rows, check_of(source), fields);
      note_tests(source, {tested, static_cast<double>(rows.size())});
      if (reader_.needs_second_pass()) {
        co_await reader_.drop_departed(*source.target, rows);
      }
      copies_.drop_copies(rows);
    }
    for (Row& row : rows) {
      pool_.add({std::move(row), index_of(source), complete});
    }
  }

  std::size_t index_of(const Source& source) const {
    return static_cast<std::size_t>(&source - sources_.data());
  }

  void note_tests(Source& source, const Tally& tests) {
    if (source.way == Way::Unfiltered) {
      source.tally.add(tests);
      overall_.add(tests);
    }
  }

  // Errs low, as a few spare rows cost less than another round of fetches.
  std::vector<double> pass_rates() const {
    constexpr double kPriorRows = 4;
    std::vector<double> rates;
    rates.reserve(sources_.size());
    for (const Source& source : sources_) {
      const double prior = check_of(source).is_true() ? 1 : source.expected_rate;
      const double rate =
          (source.fetches.passed + (kPriorRows * prior)) / (source.fetches.tested + kPriorRows);
      rates.push_back((rate > 0.95 ? 1 : 0.8 * std::max(rate, 0.001)) / fetch_boost_);
    }
    return rates;
  }

  Task<> confirm(const CandidatePool::Cut& cut) {
    std::vector<Reader::RowRef> refs;
    for (const Candidate* candidate : cut.unconfirmed) {
      refs.push_back({sources_[candidate->target].target, candidate->row.id});
    }
    std::vector<std::optional<Row>> fetched = co_await reader_.fetch(refs, wanted_);
    for (std::size_t i = 0; i < fetched.size(); ++i) {
      Source& source = sources_[cut.unconfirmed[i]->target];
      const Tally test{1, fetched[i] ? 1.0 : 0.0};
      source.fetches.add(test);
      note_tests(source, test);
    }
    pool_.confirm(cut, fetched);
    // Whatever keeps the result short, such as LIMIT BY, the rounds stay few.
    fetch_boost_ = std::min(2 * fetch_boost_, 1000.0);
  }

  bool reaches(const Ranking& ranking, double horizon) const {
    // At the horizon itself there may be a tie with a smaller id.
    return !ranking.exhausted && ranking.frontier <= horizon && search_.distances.contains(ranking.frontier);
  }

  // Where few unfiltered rows pass and more are wanted, the backend is given the filter after all.
  bool send_narrow_filters(const CandidatePool::Cut& cut) {
    const auto is_narrow = [](const Tally& tally) { return tally.rate().value_or(1) < kNarrowPassRate; };
    std::vector<bool> has_unconfirmed(sources_.size());
    for (const Candidate* candidate : cut.unconfirmed) {
      has_unconfirmed[candidate->target] = true;
    }
    bool changed = false;
    for (Source& source : sources_) {
      const auto& selections = source.target->pushdown->selections;
      if (source.way != Way::Unfiltered || std::ranges::any_of(selections, &Selection::is_everything)) {
        continue;
      }
      const bool wanted = has_unconfirmed[index_of(source)] || reaches(source.rankings.front(), cut.horizon);
      const bool at_deepest = cut.unconfirmed.empty() && source.rankings.front().depth == deepest(source);
      if (wanted && (at_deepest || is_narrow(source.tally.rate() ? source.tally : overall_))) {
        forget_unconfirmed(source);
        start(source, Way::Filtered);
        changed = true;
      }
    }
    return changed;
  }

  void forget_unconfirmed(Source& source) {
    for (const std::string& id : pool_.drop_unconfirmed(index_of(source))) {
      source.known_ids.erase(id);
    }
    source.fetches = {};
    fetch_boost_ = 1;
  }

  // False if no ranking needs to go deeper.
  Task<bool> deepen(double horizon) {
    constexpr std::size_t kDeepestBeforeScan = 2'000;
    std::vector<Source*> to_list;
    bool unfinished = false;
    for (Source& source : sources_) {
      bool stuck = false;
      for (Ranking& ranking : source.rankings) {
        if (reaches(ranking, horizon)) {
          const bool mostly_failing = source.way != Way::Listed && !check_of(source).is_true() &&
                                      ranking.depth > std::max(kDeepestBeforeScan, 8 * search_.depth());
          stuck = stuck || ranking.depth == deepest(source) || mostly_failing;
          ranking.depth = std::min(deepest(source), 4 * ranking.depth);
          unfinished = ranking.due = true;
        }
      }
      if (stuck) {
        require_servable(source);
        to_list.push_back(&source);
      }
    }
    const IndexedWork list_one = [&](std::size_t i) { return list_passing_rows(*to_list[i]); };
    co_await reader_.execution().for_each(to_list.size(), list_one);
    co_return unfinished;
  }

  void require_servable(const Source& source) const {
    if (search_.depth() > deepest(source)) {
      throw Error(ErrorCode::LimitExceeded,
                  fmt::format("the search needs the {} nearest rows, but backend {} gives at most {} from "
                              "collection {} (its limits.max_results)",
                              search_.depth(), source.target->collection->backend->name, deepest(source),
                              source.target->collection->name));
    }
  }

  // The way out when no list from the backend is long enough: lists of ids are always short enough.
  Task<> list_passing_rows(Source& source) {
    source.way = Way::Listed;
    source.rankings.clear();
    source.fetches = {};
    source.expected_rate = 1;
    Selection listed;
    TargetScan scan(reader_, *source.target, {});
    while (!scan.done()) {
      Rows rows = co_await scan.next();
      for (Row& row : rows) {
        charge_.add(sizeof(std::string) + row.id.size());
        listed.ids.push_back(std::move(row.id));
        if (listed.ids.size() == max_ids_per_request(*source.target->collection->backend)) {
          add_ranking(source, std::exchange(listed, {}));
        }
      }
    }
    if (!listed.ids.empty()) {
      add_ranking(source, std::move(listed));
    }
  }

  Reader& reader_;
  const Search& search_;
  const QueryVector& vector_;
  Fields wanted_;
  bool ranks_only_;
  std::vector<Source> sources_;
  CandidatePool pool_;
  CopyFilter copies_;
  Tally overall_;
  double fetch_boost_ = 1;
  MemoryCharge charge_;
};

}  // namespace

Task<Rows> find_nearest(Reader& reader, const SearchPlan& plan, const QueryVector& vector,
                        Observation& seen) {
  NearestSearch search(reader, plan, vector);
  co_return co_await search.run(seen);
}

}  // namespace csqld
