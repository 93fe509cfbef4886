#include <deque>

#include "router/operators/scan.hpp"

namespace csqld {
namespace {

// Each collection that is being read holds a page in memory.
constexpr std::size_t kMostOpenScans = 48;

// Reads the first pages of a few collections ahead, and few if few rows are expected to do.
Task<> gather_in_order(Plan& node, std::size_t expected, RunContext context, const Sink& sink) {
  std::size_t width = kMostOpenScans;
  if (expected != kNoLimit) {
    width = node.select->route.predicate.is_true() ? 1 : 3;
  }
  const auto wanted = [&] { return expected == 0 ? kNoLimit : expected; };
  std::size_t left = node.children.size();
  for (auto child = node.children.begin(); left > 0; width = std::min(kMostOpenScans, 4 * width)) {
    std::vector<Rows> pages(std::min(width, left));
    std::list<Scanner> scans;
    std::vector<Scanner*> wave;
    for (; wave.size() < pages.size(); ++child, --left) {
      wave.push_back(&scans.emplace_back(*child, context.one_of(pages.size())));
    }
    const IndexedWork read_ahead = [&](std::size_t i) -> Task<> {
      pages[i] = co_await wave[i]->next(wanted());
    };
    co_await context.execution.for_each(wave.size(), wave.size(), read_ahead);

    for (Rows& page : pages) {
      for (bool more = true; more;) {
        expected -= expected == kNoLimit ? 0 : std::min(expected, page.size());
        const bool wants_more = co_await sink(page);
        page.clear();
        if (!wants_more) {
          co_return;
        }
        more = !scans.front().done();
        if (more) {
          page = co_await scans.front().next(wanted());
        }
      }
      scans.pop_front();
    }
  }
}

Task<> gather_as_they_come(Plan& node, RunContext context, const Sink& sink) {
  const std::size_t width = std::min(kMostOpenScans, node.children.size());
  auto next_child = node.children.begin();
  Gate sink_lock;
  bool wants_more = true;
  const IndexedWork scan_next_child = [&](std::size_t /*index*/) -> Task<> {
    Scanner scan(*next_child++, context.one_of(width));
    while (wants_more && !scan.done()) {
      Rows page = co_await scan.next();
      const Gate::Permit permit = co_await sink_lock.enter(context.execution.budget());
      if (wants_more) {
        wants_more = co_await sink(page);
      }
    }
  };
  co_await context.execution.for_each(node.children.size(), width, scan_next_child);
}

}  // namespace

Task<> run_operator(plan::Gather& op, Plan& node, RunContext context, const Sink& sink) {
  return op.in_order ? gather_in_order(node, op.expected, context, sink)
                     : gather_as_they_come(node, context, sink);
}

}  // namespace csqld
