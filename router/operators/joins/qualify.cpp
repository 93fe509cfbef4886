// A search counts only the rows that give a joined row. It is run for a few more than it needs, so that one
// probe usually settles it, and deeper if too few of those have a match.
#include <algorithm>

#include "planner/normalize/normalize.hpp"
#include "router/operators/joins/joined_tables.hpp"
#include "router/operators/key_quota.hpp"

namespace csqld {
namespace {

class Qualifier {
 public:
  Qualifier(Plan& node, RunContext context)
      : node_(node),
        search_(node.query().search.value()),
        context_(context),
        joined_(*context.joined),
        charge_(context.execution.memory(), "the candidates of its search; lower TOPK, or select less") {}

  Task<> run(const Sink& sink) {
    // Past this depth, the keys of a narrow joined table are worth reading.
    constexpr std::size_t kDeep = 500;
    constexpr std::size_t kLeastGrowth = 4;
    const std::size_t needed = search_.depth();
    const std::size_t deepest = deepest_search();
    Rows rows;
    for (std::size_t depth = first_depth(search_);;) {
      if (depth > deepest) {
        rows = co_await search_through_joins();
        break;
      }
      rows = co_await search(depth);
      const bool has_all = rows.size() < depth;
      co_await keep_counted(rows);
      if (has_all || rows.size() >= needed) {
        break;
      }
      depth *= std::max(kLeastGrowth, 2 * needed / (rows.size() + 1));
      if (depth > std::min(kDeep, deepest)) {
        const bool is_narrower = co_await joined_.read_more_leading();
        depth = is_narrower ? first_depth(search_) : depth;
      }
    }
    rows.resize(std::min(rows.size(), needed));
    // A Fuse still needs the joined values.
    for (Row& row : search_.rrf_constant ? std::span<Row>() : std::span(rows)) {
      row.computed.resize(node_.query().own_slots());
    }
    co_await emit(rows, charge_, sink);
  }

 private:
  std::size_t deepest_search() const {
    constexpr std::size_t kDeepest = 4'000;
    std::size_t deepest = std::max(kDeepest, first_depth(search_));
    for (const Target& target :
         search_.sources.empty() ? std::span<const Target>() : node_.select->route.targets) {
      deepest = std::min(deepest, target.collection->backend->limits.max_results - 1);
    }
    return deepest;
  }

  // The sources of a batch share their plans.
  Task<Plan*> plan_for(std::optional<std::size_t> depth) {
    const Predicate keys = joined_.first_table_filter();
    const auto& options = context_.execution.plan_options();
    auto& planned = std::get<plan::Qualify>(node_.op).planned;
    const std::pair wanted(depth, keys.hash());
    if (const auto known = std::ranges::find(planned, wanted); known != planned.end()) {
      co_return &*std::next(node_.children.begin(), known - planned.begin());
    }
    std::optional<Plan> made;
    Predicate predicate = node_.select->route.predicate;
    const std::function<void()> plan = [&] {
      made = plan_candidates(*node_.select, normalize(predicate && keys), depth, options);
    };
    co_await context_.execution.compute(planning_time(node_.query(), predicate), plan);
    planned.push_back(wanted);
    co_return &node_.children.emplace_back(std::move(made.value()));
  }

  Task<Rows> search(std::optional<std::size_t> depth) {
    charge_.set(0);
    Plan* plan = co_await plan_for(depth);
    co_return co_await collect(*plan, context_, charge_);
  }

  Task<> keep_counted(Rows& rows) {
    co_await joined_.keep_matched(rows);
    KeyQuota quota(search_.limit_by);
    const std::function<void()> admit = [&] {
      std::erase_if(rows, [&](const Row& row) { return !quota.admit(row); });
    };
    co_await context_.execution.compute(time_to_evaluate(quota.weight(), bytes_of(rows)), admit);
  }

  // The search then goes as deep as it must by itself, and probes for each collection's candidates apart.
  Task<Rows> search_through_joins() {
    const Screen screen = [&](Rows& rows) { return joined_.keep_matched(rows); };
    context_.screen = &screen;
    Rows rows = co_await search(std::nullopt);
    context_.screen = nullptr;
    co_return rows;
  }

  Plan& node_;
  const Search& search_;
  RunContext context_;
  JoinedTables& joined_;
  MemoryCharge charge_;
};

}  // namespace

Task<> run_operator(plan::Qualify& /*op*/, Plan& node, RunContext context, const Sink& sink) {
  if (!node.select->route.targets.empty()) {
    Qualifier qualifier(node, context);
    co_await qualifier.run(sink);
  }
}

}  // namespace csqld
