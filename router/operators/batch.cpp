// The operators that run their input once for each source of a search.

#include "parser/base/checkpoint.hpp"
#include "router/operators/key_quota.hpp"
#include "router/operators/sort.hpp"

namespace csqld {
namespace {

Task<std::vector<Rows>> collect_for_each_source(Plan& node, RunContext context, MemoryCharge& charge) {
  constexpr std::size_t kSourcesAtOnce = 8;
  const std::size_t sources = node.query().search.value().sources.size();
  std::vector<Rows> lists(sources + node.children.size() - 1);
  const IndexedWork run_source = [&](std::size_t source) -> Task<> {
    RunContext own = context.one_of(std::min(kSourcesAtOnce, lists.size()));
    own.source = source;
    Plan& input = source < sources ? node.input() : node.children.back();
    lists[source] = co_await collect(input, own, charge);
  };
  co_await context.execution.for_each(lists.size(), kSourcesAtOnce, run_source);
  co_return lists;
}

// Reciprocal rank fusion. Each row gets its score as its one computed value, and its least distance.
Rows fuse_by_rank(std::vector<Rows> lists, const Search& search, plan::Fuse::Identity identity) {
  Rows fused;
  std::unordered_map<std::string, std::size_t> places;
  // Rank by rank, so that rows with the same ranks in different lists add up to exactly the same score.
  for (std::size_t rank = 0; rank < search.depth(); ++rank) {
    checkpoint();
    for (Rows& list : lists) {
      if (rank >= list.size()) {
        continue;
      }
      Row& ranked = list[rank];
      const Value distance = ranked.distance;
      std::string home(identity == plan::Fuse::Identity::Collection ? ranked.collection : "");
      if (identity == plan::Fuse::Identity::Content) {
        home = std::to_string(ranked.fingerprint());
      }
      const auto [place, first] = places.try_emplace(home + '\0' + ranked.id, fused.size());
      if (first) {
        fused.push_back(std::move(ranked));
        // The values of joined tables stay for now, as LIMIT BY may need them.
        fused.back().computed.resize(std::max<std::size_t>(1, fused.back().computed.size()));
        fused.back().computed.front() = 0.0;
      }
      Row& row = fused[place->second];
      row.computed.front() =
          row.computed.front().number() + (1 / (search.rrf_constant.value() + static_cast<double>(rank + 1)));
      row.distance = std::min(row.distance, distance);
    }
  }
  const SortKey by_score{Column::computed("score", 0), true, false};
  sort_rows(fused, {&by_score, 1});
  // Each list has kept to the quota, but they may have chosen different rows.
  KeyQuota quota(search.limit_by);
  std::erase_if(fused, [&](const Row& row) { return !quota.admit(row); });
  fused.resize(std::min(search.k, fused.size()));
  for (Row& row : fused) {
    row.computed.resize(1);
  }
  return fused;
}

}  // namespace

Task<> run_operator(plan::Batch& /*op*/, Plan& node, RunContext context, const Sink& sink) {
  MemoryCharge charge(context.execution.memory(), "the results of its searches");
  std::vector<Rows> lists = co_await collect_for_each_source(node, context, charge);
  bool wants_more = true;
  for (auto list = lists.begin(); list != lists.end() && wants_more; ++list) {
    wants_more = co_await emit(*list, charge, sink);
  }
}

Task<> run_operator(plan::Fuse& op, Plan& node, RunContext context, const Sink& sink) {
  const Search& search = node.query().search.value();
  MemoryCharge charge(context.execution.memory(), "the results of its searches");
  std::vector<Rows> lists = co_await collect_for_each_source(node, context, charge);
  Rows fused;
  const std::function<void()> fuse = [&] { fused = fuse_by_rank(std::move(lists), search, op.identity); };
  co_await context.execution.compute((std::chrono::microseconds(2) * search.depth() * lists.size()) +
                                         time_to_evaluate(KeyQuota(search.limit_by).weight(), charge.bytes()),
                                     fuse);
  charge.set(bytes_of(fused));
  co_await emit(fused, charge, sink);
}

}  // namespace csqld
