// The search's policy against a model of stores, with no I/O.

#include "router/operators/search_policy.hpp"

#include <fmt/core.h>

#include <random>
#include "tests/support/catch.hpp"

namespace csqld::testing {
namespace {

using RankAction = SearchPolicy::Action;

// Each collection's rows, nearest first. A row passes if it has the key `ok`.
struct ModelSearch {
  Search search;
  std::vector<Rows> collections;
  std::vector<SearchPolicy::Input> inputs;
  bool ranks_only = false;
  std::size_t reachable = SIZE_MAX;  // of each collection's nearest rows; its index has lost the rest
  std::vector<RankAction> actions;

  static bool fails(const Row& row) { return row.metadata["ok"].is_absent(); }

  void add_collection(std::size_t rows, const std::function<bool(std::size_t)>& passes,
                      SearchPolicy::Input input) {
    Rows& stored = collections.emplace_back();
    for (std::size_t i = 0; i < rows; ++i) {
      stored.push_back({.id = fmt::format("{}-{:04}", collections.size(), i),
                        .metadata = Metadata({{"ok", passes(i) ? Value(true) : Value()}}),
                        .distance = static_cast<double>(i - (i % 2))});
    }
    inputs.push_back(input);
  }

  void perform(SearchPolicy& policy, const SearchPolicy::Step& step) {
    actions.push_back(step.action);
    Rows rows = collections[step.input];
    if (step.action == RankAction::Fetch) {
      std::erase_if(rows,
                    [&](const Row& row) { return std::ranges::count(step.ranked, row.id, &Row::id) == 0; });
    } else if (step.action == RankAction::ReadFew &&
               rows.size() - static_cast<std::size_t>(std::ranges::count_if(rows, fails)) > 5) {
      policy.note_not_few(step);
      return;
    } else if (step.action > RankAction::Fetch) {
      policy.drop_known(step, rows);
    } else {
      rows.resize(std::min(rows.size(), reachable));
      if (step.action == RankAction::RankFiltered && inputs[step.input].can_filter) {
        std::erase_if(rows, fails);
      }
      REQUIRE(step.depth <= inputs[step.input].max_filtered);
      rows.resize(std::min(rows.size(), step.depth));
      policy.note_ranking(step, rows);
      if (ranks_only) {
        policy.add_ranked(step, std::move(rows));
        return;
      }
    }
    const std::size_t tested = rows.size();
    std::erase_if(rows, fails);
    policy.add_passing(step, tested, std::move(rows));
  }

  std::vector<std::string> run() {
    SearchPolicy policy(search, inputs);
    for (auto steps = policy.next_round(); !steps.empty(); steps = policy.next_round()) {
      for (const SearchPolicy::Step& step : steps) {
        perform(policy, step);
      }
    }
    return ids_in(policy.take_winners());
  }

  std::vector<std::string> truth() const {
    Rows all;
    for (Rows rows : collections) {
      append(all, rows);
    }
    std::erase_if(all, fails);
    std::ranges::sort(all, breaks_tie_before);
    all.resize(std::min(all.size(), search.k));
    return ids_in(all);
  }

  static std::vector<std::string> ids_in(const Rows& rows) {
    std::vector<std::string> ids;
    std::ranges::transform(rows, std::back_inserter(ids), &Row::id);
    return ids;
  }
};

TEST_CASE("a search finds the nearest passing rows, however its collections are ranked") {
  std::mt19937 random(7);
  for (int round = 0; round < 150; ++round) {
    ModelSearch model{.search = {.k = 1 + (random() % 12)}, .ranks_only = random() % 2 == 0};
    model.reachable = round % 2 == 0 ? SIZE_MAX : random() % 20;
    for (std::size_t collections = 1 + (random() % 4); collections > 0; --collections) {
      const std::array firsts = {RankAction::RankUnfiltered, RankAction::RankFiltered, RankAction::ReadFew};
      const std::size_t one_in = 1 + (random() % 30);
      const bool can_filter = random() % 3 > 0;
      const std::size_t deepest = 14 + (random() % 100);
      model.add_collection(
          random() % 150, [&](std::size_t /*row*/) { return random() % one_in == 0; },
          {firsts.at(random() % firsts.size()), 0.5, can_filter, can_filter, deepest, deepest, true});
    }
    CAPTURE(round);
    REQUIRE(model.run() == model.truth());
  }
}

TEST_CASE("a broad filter takes one round, and a narrow one is sent after all") {
  for (const std::size_t one_in : {1U, 100U}) {
    ModelSearch model{.search = {.k = 3}};
    model.add_collection(500, [&](std::size_t row) { return row % one_in == 0; },
                         {RankAction::RankUnfiltered, 0.5});
    CHECK(model.run() == model.truth());
    CHECK(model.actions == (one_in == 1 ? std::vector{RankAction::RankUnfiltered}
                                        : std::vector{RankAction::RankUnfiltered, RankAction::RankFiltered}));
  }
}

TEST_CASE("where a store's longest list is too short, the rows are ranked exactly") {
  ModelSearch model{.search = {.k = 2}};
  model.add_collection(100, [](std::size_t row) { return row > 90; },
                       {RankAction::RankUnfiltered, 0.5, false, false, 10, 10});
  CHECK(model.run() == std::vector<std::string>{"1-0091", "1-0092"});
  CHECK(model.actions == std::vector{RankAction::RankUnfiltered, RankAction::RankExactly});
}

}  // namespace
}  // namespace csqld::testing
