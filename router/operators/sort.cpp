#include "router/operators/sort.hpp"

#include <deque>
#include <numeric>

#include "parser/base/checkpoint.hpp"
#include "planner/plan/slicer.hpp"
#include "router/operators/key_quota.hpp"

namespace csqld {
namespace {

// Holds the rows that can still be needed, and at most as many again.
class Sorter {
 public:
  Sorter(const plan::Sort& op, Execution& execution)
      : op_(op), execution_(execution), charge_(execution.memory(), "sorting; add a LIMIT, or select less") {}
  Sorter(const Sorter&) = delete;
  Sorter& operator=(const Sorter&) = delete;
  ~Sorter() { release(rows_, charge_); }

  Task<> add(Rows& rows) {
    const std::size_t bytes = bytes_of(rows);
    const std::size_t total = rows_.size() + rows.size();
    const std::function<void()> take = [&] { append(rows_, rows); };
    co_await execution_.compute(std::chrono::nanoseconds(total > rows_.capacity() ? 200 * total : 0), take);
    if (total / 2 >= op_.keep || (op_.limit_by && total / 2 >= rows_after_trim_)) {
      co_await trim();
    } else {
      charge_.add(bytes);
    }
  }

  // Sorts, and drops the rows that are not needed.
  Task<> trim() {
    const std::function<void()> sort_and_cut = [&] {
      sort_rows(rows_, op_.order, execution_.memory());
      KeyQuota quota(op_.limit_by);
      std::erase_if(rows_, [&](const Row& row) { return !quota.admit(row); });
      rows_.resize(std::min(rows_.size(), op_.keep));
      charge_.set(bytes_of(rows_));
    };
    // Long keys that start alike are slow to compare.
    const std::chrono::nanoseconds estimate((500 * rows_.size() * (1 + op_.order.size())) + charge_.bytes());
    std::size_t weight = KeyQuota(op_.limit_by).weight();
    for (const SortKey& key : op_.order) {
      weight += key.column.weight();
    }
    co_await execution_.compute(
        estimate + time_to_evaluate(weight, charge_.bytes() + (rows_.size() * sizeof(Row))), sort_and_cut);
    rows_after_trim_ = rows_.size();
  }

  // After trim(): the first key of the last row that is needed, if that many have come.
  std::optional<Value> last_key() const {
    return rows_.size() < op_.keep ? std::nullopt : std::optional(rows_.back().get(op_.order.front().column));
  }

  Task<bool> emit_into(const Sink& sink) { return emit(rows_, charge_, sink); }

 private:
  const plan::Sort& op_;
  Execution& execution_;
  Rows rows_;
  std::size_t rows_after_trim_ = 0;
  MemoryCharge charge_;
};

}  // namespace

void sort_rows(Rows& rows, std::span<const SortKey> keys, MemoryAccount* memory) {
  MemoryCharge computed_keys(memory, "sorting; add a LIMIT, or select less");
  // Each key is looked up once, not at every comparison.
  std::vector<const Value*> values;
  values.reserve(rows.size() * keys.size());
  std::deque<Value> scratch(1);
  for (const Row& row : rows) {
    checkpoint();
    for (const SortKey& key : keys) {
      values.push_back(&row.at(key.column, scratch.back()));
      if (values.back() == &scratch.back()) {
        if (key.column.expression) {
          computed_keys.add(scratch.back().bytes());
        }
        scratch.emplace_back();
      }
    }
  }
  std::vector<std::size_t> order(rows.size());
  std::iota(order.begin(), order.end(), 0);
  sort_with_checkpoints(order, [&](std::size_t a, std::size_t b) {
    for (std::size_t k = 0; k < keys.size(); ++k) {
      if (const auto verdict =
              keys[k].compare(*values[(a * keys.size()) + k], *values[(b * keys.size()) + k]);
          std::is_neq(verdict)) {
        return std::is_lt(verdict);
      }
    }
    return breaks_tie_before(rows[a], rows[b]);
  });
  // In place, cycle by cycle, as a second list of rows would not be within the memory that was counted.
  for (std::size_t start = 0; start < order.size(); ++start) {
    std::size_t at = start;
    for (; order[at] != start; at = std::exchange(order[at], at)) {
      std::swap(rows[at], rows[order[at]]);
    }
    order[at] = at;
  }
}

Task<> run_operator(plan::Sort& op, Plan& node, RunContext context, const Sink& sink) {
  Sorter sorter(op, context.execution);
  const Sink add = [&](Rows& rows) -> Task<bool> {
    if (!rows.empty()) {
      co_await sorter.add(rows);
    }
    co_return true;
  };
  const std::function<void()> plan_next_wave = [&] {
    if (auto wave = op.slicer->next_wave(sorter.last_key())) {
      node.children.push_back(std::move(*wave));
    }
  };
  for (auto input = node.children.begin(); input != node.children.end(); ++input) {
    co_await run_plan(*input, context, add);
    co_await sorter.trim();
    if (op.slicer) {
      co_await context.execution.compute(planning_time(node.query(), node.select->route.predicate),
                                         plan_next_wave);
    }
  }
  co_await sorter.emit_into(sink);
}

}  // namespace csqld
