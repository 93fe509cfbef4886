// Performs the steps that a SearchPolicy asks for.

#include <fmt/core.h>

#include "planner/plan/scans.hpp"
#include "router/operators/indexed/index_search.hpp"
#include "router/operators/query_vectors.hpp"
#include "router/operators/scan.hpp"
#include "router/operators/search_policy.hpp"
#include "router/operators/searchable.hpp"

namespace csqld {
namespace {

constexpr std::size_t kMostStepsAtOnce = 64;
constexpr std::string_view kCandidates = "the candidates of its search; lower TOPK, or select less";

class Searcher {
 public:
  using Action = SearchPolicy::Action;
  using Step = SearchPolicy::Step;

  Searcher(plan::Search& op, Plan& node, std::span<Plan* const> scans, bool has_rivals, RunContext context)
      : op_(op),
        select_(*node.select),
        search_(node.query().search.value()),
        context_(context.one_of(std::min(kMostStepsAtOnce, scans.size()))),
        vector_(vector_of_source(context, node.query())),
        policy_(search_, survey(scans, has_rivals)),
        charge_(context.execution.memory(), kCandidates) {}

  Task<> run(Rows found, const Sink& sink) {
    policy_.add_found(std::move(found));
    std::vector<Step> steps;
    const std::function<void()> decide = [&] { steps = policy_.next_round(); };
    const IndexedWork perform_one = [&](std::size_t i) { return perform(steps[i]); };
    for (bool unfinished = true; unfinished;) {
      co_await context_.execution.compute(
          (std::chrono::microseconds(1) * policy_.candidates()) + time_for_quota(policy_.bytes()), decide);
      charge_.set(policy_.bytes());
      unfinished = !steps.empty();
      co_await context_.execution.for_each(steps.size(), kMostStepsAtOnce, perform_one);
    }
    record_pass_rates();
    Rows winners = policy_.take_winners();
    co_await emit(winners, charge_, sink);
  }

 private:
  struct Input {
    Plan* node;
    plan::Scan* filtered;
    std::optional<plan::Scan> unfiltered;
  };

  std::vector<SearchPolicy::Input> survey(std::span<Plan* const> scans, bool has_rivals) {
    // A probe can spare a filter only if other collections have rows to beat its own.
    const bool probes_can_pay =
        has_rivals || std::ranges::any_of(scans, [](const Plan* child) {
          const auto& scan = std::get<plan::Scan>(child->op);
          return scan.target.residual.is_true() ||
                 (scan.strategy.value().unfiltered && scan.strategy->pass_rate >= kNarrowPassRate);
        });
    std::vector<SearchPolicy::Input> facts;
    for (Plan* child : scans) {
      auto& scan = std::get<plan::Scan>(child->op);
      TargetStrategy& strategy = scan.strategy.value();
      const auto price = probes_can_pay ? price_of_filter(scan) : std::nullopt;
      if (price && !strategy.unfiltered) {
        strategy = {true, kNarrowPassRate / 2,
                    "few rows pass here, but the filter is dear, so it is sent only if they may win"};
      }
      const Input& input = inputs_.emplace_back(Input{
          child, &scan, strategy.unfiltered ? std::optional(unfiltered_scan(select_, scan)) : std::nullopt});
      const Action filtered = strategy.exact ? Action::ReadFew : Action::RankFiltered;
      facts.push_back({strategy.unfiltered ? Action::RankUnfiltered : filtered, strategy.pass_rate,
                       scan.prepared->filtering != Prepared::Filtering::None, scan.leftover.is_true(),
                       input.unfiltered ? input.unfiltered->prepared->max_nearest : 0,
                       scan.prepared->max_nearest, scan.prepared->may_miss_nearest, price});
    }
    return facts;
  }

  std::optional<std::size_t> price_of_filter(const plan::Scan& scan) const {
    const Execution& execution = context_.execution;
    if (execution.plan_options().strategy ||
        scan.prepared->filtering != Prepared::Filtering::BeforeSearching) {
      return std::nullopt;
    }
    return execution.snapshot()
        .backend_of(*scan.target.collection)
        .costs()
        .price_in_rows(scan.target.residual.hash(), true);
  }

  // Each change of course is recorded in the collection's node.
  Task<> perform(const Step& step) {
    const Input& input = inputs_[step.input];
    TargetStrategy& strategy = input.filtered->strategy.value();
    switch (step.action) {
      case Action::Fetch:
        return fetch(step);
      case Action::ReadFew:
        return read_few(step);
      case Action::RankExactly:
        require_servable(*input.filtered->target.collection, step.depth);
        strategy = {false, 1,
                    "the store's list of nearest rows was not enough, so every passing row was ranked here",
                    true};
        return rank_the_rest(step, *input.filtered);
      case Action::SettleUnfiltered:
      case Action::SettleFiltered:
        strategy.settled = true;
        return rank_the_rest(
            step, step.action == Action::SettleFiltered ? *input.filtered : input.unfiltered.value());
      case Action::RankFiltered:
        if (strategy.unfiltered || strategy.exact) {
          strategy = {false, strategy.pass_rate,
                      strategy.exact
                          ? "more rows passed than expected, so the store searched them"
                          : "too few of the nearest rows passed, so the filter was sent after all"};
        }
        break;
      case Action::RankUnfiltered:
        break;
    }
    return rank(step);
  }

  std::chrono::nanoseconds time_for_quota(std::size_t bytes) const {
    return time_to_evaluate(search_.limit_by ? search_.limit_by->key.weight() : 0, bytes);
  }

  Task<> screen(Rows& rows) const {
    if (context_.screen != nullptr) {
      co_await (*context_.screen)(rows);
    }
  }

  void add_passing(const Step& step, std::size_t tested, Rows rows) {
    policy_.add_passing(step, tested, std::move(rows));
    charge_.set(policy_.bytes());
  }

  Task<> rank(const Step& step) {
    const Input& input = inputs_[step.input];
    const plan::Scan& scan =
        step.action == Action::RankUnfiltered ? input.unfiltered.value() : *input.filtered;
    for (;;) {
      const bool whole_rows = !op_.ranks_only || !scan.fields.any();
      Scanner scanner(*input.node, scan, context_,
                      {whole_rows ? scan.fields : Fields(), &vector_, step.depth});
      Rows rows;
      try {
        rows = co_await scanner.read(kNoLimit);
      } catch (const ReplyTooLarge&) {
        // Rows that are fetched by id can come in pages.
        op_.ranks_only = true;
        continue;
      }
      policy_.note_ranking(step, rows);
      if (whole_rows) {
        const std::size_t tested = rows.size();
        co_await scanner.keep_passing(rows);
        co_await screen(rows);
        add_passing(step, tested, std::move(rows));
      } else {
        policy_.add_ranked(step, std::move(rows));
        charge_.set(policy_.bytes());
      }
      co_return;
    }
  }

  // A row that has changed since it was ranked is tested as it is now, but keeps its distance.
  Task<> fetch(const Step& step) {
    const Input& input = inputs_[step.input];
    std::unordered_map<std::string_view, const Value*> distances;
    for (const Row& row : step.ranked) {
      distances.emplace(row.id, &row.distance);
    }
    const plan::Scan scan =
        scan_of_ids(select_, input.filtered->target.position, step.ranked, input.filtered->fields);
    std::size_t untallied = step.ranked.size();
    for (Scanner scanner(*input.node, scan, context_, {scan.fields}); !scanner.done();) {
      Rows rows = co_await scanner.next();
      std::erase_if(rows, [&](const Row& row) { return !distances.contains(row.id); });
      for (Row& row : rows) {
        row.distance = *distances.at(row.id);
      }
      co_await screen(rows);
      add_passing(step, std::exchange(untallied, 0), std::move(rows));
    }
  }

  Task<> read_few(const Step& step) {
    const Input& input = inputs_[step.input];
    const plan::Scan& scan = *input.filtered;
    Scanner scanner(*input.node, scan, context_, {scan.fields | Fields{.embedding = true}});
    Rows rows;
    while (!scanner.done() && scanner.rows_read() <= kFewRows) {
      Rows page = co_await scanner.read(kFewRows + 1 - scanner.rows_read());
      co_await scanner.keep_passing(page);
      append(rows, page);
    }
    if (!scanner.done()) {
      seen_.has_few[scan.target.position] = false;
      policy_.note_not_few(step);
      co_return;
    }
    co_await screen(rows);
    measure_distances(rows, vector_.numbers, scan.target.collection->info.space, op_.fields);
    add_passing(step, 0, std::move(rows));
  }

  // Ranks the scan's rows that the store has not. It lists them first, so that only their vectors travel.
  Task<> rank_the_rest(const Step& step, plan::Scan listing) {
    const Input& input = inputs_[step.input];
    const Collection& collection = *listing.target.collection;
    listing.check = step.action == Action::SettleUnfiltered ? Predicate() : listing.leftover;
    CandidatePool nearest(search_);
    MemoryCharge charge(context_.execution.memory(), kCandidates);
    Plan unlisted{listing, input.node->select};
    Scanner lister(unlisted, listing, context_, {listing.check.needs()});
    while (!lister.done()) {
      Rows listed = co_await lister.next();
      policy_.drop_known(step, listed);
      const plan::Scan scan =
          scan_of_ids(select_, listing.target.position, listed, listing.fields | Fields{.embedding = true});
      for (Scanner scanner(*input.node, scan, context_, {scan.fields}); !listed.empty() && !scanner.done();) {
        Rows rows = co_await scanner.next();
        co_await screen(rows);
        const std::function<void()> keep_nearest = [&] {
          measure_distances(rows, vector_.numbers, collection.info.space, op_.fields);
          nearest.add(std::move(rows), 0, true);
          nearest.cut({1});
        };
        const std::size_t numbers = rows.size() * vector_.numbers.size();
        co_await context_.execution.compute(
            std::chrono::nanoseconds((4 * numbers) + (1000 * nearest.size())) +
                time_for_quota(nearest.bytes() + bytes_of(rows)),
            keep_nearest);
        charge.set(nearest.bytes());
      }
    }
    if (step.action == Action::SettleFiltered && lister.rows_read() <= kFewRows) {
      seen_.has_few[listing.target.position] = true;
    }
    input.node->profile.elapsed += unlisted.profile.elapsed;
    charge.set(0);
    add_passing(step, 0, nearest.take_winners());
  }

  void require_servable(const Collection& collection, std::size_t deepest) const {
    if (search_.depth() > deepest) {
      throw TableError(
          {select_.route.table->name(), {collection.name}}, ErrorCode::LimitExceeded,
          fmt::format("the search needs the {} nearest rows, but backend {} gives at most {} from "
                      "collection {} (its limits.max_results)",
                      search_.depth(), collection.backend->name, deepest, collection.name));
    }
  }

  void record_pass_rates() {
    for (std::size_t input = 0; input < inputs_.size(); ++input) {
      if (const Tally& tally = policy_.tally(input); tally.tested > 0) {
        seen_.overall.add(tally);
        seen_.by_collection[inputs_[input].filtered->target.position] = tally;
      }
    }
    if (seen_.overall.tested > 0 || !seen_.has_few.empty()) {
      context_.execution.plan_options().pass_rates.record(select_.route, seen_);
    }
  }

  plan::Search& op_;
  const Select& select_;
  const Search& search_;
  RunContext context_;
  QueryVector vector_;
  std::vector<Input> inputs_;
  SearchPolicy policy_;
  Observation seen_;
  MemoryCharge charge_;
};

}  // namespace

Task<> run_operator(plan::Search& op, Plan& node, RunContext context, const Sink& sink) {
  if (!node.children.empty()) {
    const Vector& vector = vector_of_source(context, node.query());
    std::vector<Plan*> scans = co_await searchable_scans(node, context, vector.size());
    const auto indexed = std::ranges::stable_partition(
        scans, [](const Plan* scan) { return !std::get<plan::Scan>(scan->op).indexed; });
    // They go first, as what they find spares the stores some work.
    Rows found = co_await search_indexes(indexed, op, vector, context);
    scans.erase(indexed.begin(), indexed.end());
    Searcher searcher(op, node, scans, found.size() == node.query().search.value().depth(), context);
    co_await searcher.run(std::move(found), sink);
  }
}

}  // namespace csqld
