#include "router/operators/searchable.hpp"

#include <algorithm>

#include "planner/binding/comparable.hpp"
#include "planner/plan/scans.hpp"
#include "router/operators/scan.hpp"
#include "router/upkeep/embedder_check.hpp"

namespace csqld {
namespace {

const Collection* collection_of(const Plan* scan) {
  return std::get<plan::Scan>(scan->op).target.collection;
}

Task<bool> holds_rows(const Plan& node, RunContext context) {
  const plan::Scan count = counting_scan(std::get<plan::Scan>(node.op).target);
  Plan unlisted{count, node.select};
  for (Scanner scan(unlisted, context); !scan.done();) {
    const Rows rows = co_await scan.next(1);
    if (!rows.empty()) {
      co_return true;
    }
  }
  co_return false;
}

Task<> confirm_spaces(Plan& search, RunContext context, std::size_t dimension) {
  constexpr std::size_t kAtOnce = 8;
  std::vector<Plan*> doubted;
  for (Plan& child : search.children) {
    if (collection_of(&child)->info.space_in_doubt) {
      doubted.push_back(&child);
    }
  }
  bool all_confirmed = true;
  const IndexedWork confirm = [&](std::size_t i) -> Task<> {
    Scanner scanner(*doubted[i], context);
    const bool confirmed = co_await scanner.confirms_space(dimension);
    all_confirmed = all_confirmed && confirmed;
  };
  co_await context.execution.for_each(doubted.size(), kAtOnce, confirm);
  if (!all_confirmed) {
    throw SpaceMeasured({search.query().table->name()}, ErrorCode::Conflict,
                        "a collection measures distance otherwise than it was listed; run the query again");
  }
}

Task<> confirm_embedder(const Plan& search, std::span<Plan* const> scans, RunContext context) {
  const Query& query = search.query();
  const EmbedderPtr& embedder = query.search.value().sources[context.source].embedder;
  if (!embedder || embedder->record.empty() || scans.empty()) {
    co_return;
  }
  Execution& execution = context.execution;
  std::vector<const Collection*> collections(scans.size());
  std::ranges::transform(scans, collections.begin(), collection_of);
  const Call call{Scanner(*scans.front(), context).make_call(Clock::now()).budget,
                  execution.statement().trace_headers};
  const OnUnread on_unread = [&](const Collection& collection, const Error& error) {
    Scanner(**std::ranges::find(scans, &collection, collection_of), context).tolerate_or_rethrow(error);
  };
  co_await confirm_guesses(execution.snapshot(), *query.table, collections, *embedder, call, on_unread);
}

// Those that are unlike most come first, after one that is like most, so that an error can name both sides.
void put_odd_ones_first(std::vector<Plan*>& scans) {
  const auto shape = [](const Plan* scan) {
    return std::pair(collection_of(scan)->info.space, collection_of(scan)->info.dimension);
  };
  std::map<std::pair<Space, std::optional<std::size_t>>, std::size_t> counts;
  for (const Plan* scan : scans) {
    counts[shape(scan)] += shape(scan).second ? 1 : 0;
  }
  std::ranges::stable_sort(scans, {}, [&](const Plan* scan) { return counts[shape(scan)]; });
  std::ranges::rotate(scans, scans.end() - 1);
}

}  // namespace

Task<std::vector<Plan*>> searchable_scans(Plan& search, RunContext context, std::size_t dimension) {
  co_await confirm_spaces(search, context, dimension);
  const Query& query = search.query();
  const auto mismatch_among = [&](std::span<Plan* const> scans) {
    std::vector<const Collection*> collections(scans.size());
    std::ranges::transform(scans, collections.begin(), collection_of);
    return find_mismatch(query, collections, query.search.value().sources[context.source], dimension);
  };
  std::vector<Plan*> scans;
  for (Plan& child : search.children) {
    scans.push_back(&child);
  }
  // The first `checked` are known to hold rows.
  for (std::size_t checked = 0, width = 2; mismatch_among(scans);
       width = std::min<std::size_t>(64, 4 * width)) {
    if (width == 2) {
      put_odd_ones_first(scans);
    }
    const auto wave = std::span(scans).subspan(checked, std::min(width, scans.size() - checked));
    const IndexedWork check = [&](std::size_t i) -> Task<> {
      const bool has_rows = co_await holds_rows(*wave[i], context);
      wave[i] = has_rows ? wave[i] : nullptr;
    };
    co_await context.execution.for_each(wave.size(), width, check);
    checked += wave.size();
    checked -= std::erase(scans, nullptr);
    if (auto mismatch = mismatch_among(std::span(scans).first(checked))) {
      throw StaleCatalog(*mismatch);
    }
  }
  co_await confirm_embedder(search, scans, context);
  co_return scans;
}

}  // namespace csqld
