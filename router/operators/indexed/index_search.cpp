#include "router/operators/indexed/index_search.hpp"

#include <queue>
#include <ranges>

#include "parser/base/checkpoint.hpp"
#include "planner/plan/scans.hpp"
#include "router/operators/candidate_pool.hpp"
#include "router/operators/indexed/index_cursor.hpp"
#include "router/operators/indexed/index_parts.hpp"
#include "router/operators/scan.hpp"

namespace csqld {
namespace {

constexpr double kBeyondAll = std::numeric_limits<double>::infinity();

struct BoundedRow {
  DistanceBounds bounds;
  std::uint32_t part = 0;
  std::uint32_t row = 0;
};

// Keeps the rows that may be among the `wanted` nearest of those that it is offered.
class Shortlist {
 public:
  Shortlist(std::size_t wanted, double ceiling) : wanted_(wanted), reach_(ceiling) {}

  // No wanted row is farther.
  double reach() const { return reach_; }

  void offer(const BoundedRow& row) {
    rows_.push_back(row);
    if (row.bounds.most < reach_) {
      nearest_.push(row.bounds.most);
      if (nearest_.size() > wanted_) {
        nearest_.pop();
      }
      reach_ = nearest_.size() == wanted_ ? nearest_.top() : reach_;
    }
  }

  std::vector<BoundedRow> take() {
    std::erase_if(rows_, [&](const BoundedRow& row) { return row.bounds.least > reach_; });
    return std::move(rows_);
  }

 private:
  std::size_t wanted_;
  double reach_;
  std::priority_queue<double> nearest_;
  std::vector<BoundedRow> rows_;
};

double ceiling_of(const ValueSet& distances) {
  for (const Range& range : distances.ranges() | std::views::reverse) {
    if (range.kind == Kind::Number) {
      return range.high ? range.high->value.number() : kBeyondAll;
    }
  }
  return -kBeyondAll;
}

class IndexSearcher {
 public:
  IndexSearcher(std::span<Plan* const> scans, plan::Search& op, const Vector& vector, RunContext context)
      : parts_(parts_of(scans)),
        select_(*scans.front()->select),
        search_(select_.query->search.value()),
        op_(op),
        vector_(vector),
        context_(context),
        pool_(search_),
        charge_(context.execution.memory(), "the candidates of its search; lower TOPK, or select less") {}

  // One round is enough, unless rows turn out not to count: by LIMIT BY, by a join, or as they have gone.
  Task<Rows> run() {
    constexpr std::size_t kGrowth = 8;
    constexpr std::size_t kMostFetched = 4'000;
    const double ceiling = ceiling_of(search_.distances);
    std::size_t batch = std::max<std::size_t>(64, 2 * search_.depth());
    double covered = -kBeyondAll;
    for (std::size_t wanted = search_.depth() * (search_.limit_by ? kGrowth : 1);
         covered < std::min(horizon_, ceiling); wanted *= kGrowth) {
      covered = co_await shortlist(wanted, covered, std::min(horizon_, ceiling));
      for (std::span<const BoundedRow> waiting = shortlist_; !waiting.empty();
           batch = std::min(2 * batch, kMostFetched)) {
        std::map<Plan*, Rows> ids;
        const std::function<void()> pick = [&] { ids = take_batch(waiting, batch); };
        co_await context_.execution.compute(
            std::chrono::microseconds(search_.limit_by ? 2 * waiting.size() : 0), pick);
        co_await fetch(ids);
      }
    }
    co_return pool_.take_winners();
  }

 private:
  // Lists, nearest first, the rows that may be beyond `covered` and no farther than the result, which it
  // returns.
  Task<double> shortlist(std::size_t wanted, double covered, double ceiling) {
    constexpr std::size_t kBytesPerNanosecond = 8;
    std::vector<Shortlist> lists(usable_cores(), Shortlist(wanted, ceiling));
    std::chrono::nanoseconds estimate{};
    for (const ScannedPart& part : parts_) {
      estimate += time_to_filter(part.scan->indexed.value().filter, part.segment()) +
                  std::chrono::nanoseconds(part.segment().size() * part.segment().vectors().bytes_per_row() /
                                           kBytesPerNanosecond);
    }
    const std::function<void(std::size_t, std::size_t)> scan = [&](std::size_t thread, std::size_t at) {
      const ScannedPart& part = parts_[at];
      const RowNumbers rows = part.rows_that_pass(part.scan->indexed.value().filter);
      std::vector<DistanceBounds> bounds;
      part.segment().vectors().bound(vector_, rows, bounds);
      for (std::size_t i = 0; i < rows.size(); ++i) {
        if (bounds[i].least <= lists[thread].reach() && bounds[i].least > covered) {
          lists[thread].offer({bounds[i], static_cast<std::uint32_t>(at), rows[i]});
        }
      }
    };
    const auto began = Clock::now();
    co_await for_each_part(context_.execution, parts_.size(), estimate, scan);
    std::vector<BoundedRow> found;
    for (Shortlist& list : lists) {
      std::ranges::move(list.take(), std::back_inserter(found));
    }
    Shortlist all(wanted, ceiling);
    const std::function<void()> merge = [&] {
      for (const BoundedRow& row : found) {
        all.offer(row);
      }
      shortlist_ = all.take();
      sort_with_checkpoints(shortlist_, [](const BoundedRow& a, const BoundedRow& b) {
        return std::tie(a.bounds.least, a.part, a.row) < std::tie(b.bounds.least, b.part, b.row);
      });
    };
    co_await context_.execution.compute(std::chrono::nanoseconds(300 * found.size()), merge);
    recharge();
    op_.time_in_indexes += Clock::now() - began;
    co_return all.reach();
  }

  std::map<Plan*, Rows> take_batch(std::span<const BoundedRow>& waiting, std::size_t most) const {
    const auto full_keys = pool_.full_keys();
    std::map<Plan*, Rows> ids;
    for (std::size_t taken = 0; taken < most && !waiting.empty(); waiting = waiting.subspan(1)) {
      const auto [bounds, at, number] = waiting.front();
      if (bounds.least > horizon_) {
        waiting = {};
        break;
      }
      checkpoint();
      const auto keyed =
          full_keys.empty() ? std::nullopt : parts_[at].row_for(search_.limit_by.value().key, number);
      const auto full = keyed ? full_keys.find(keyed->get(search_.limit_by.value().key)) : full_keys.end();
      if (full == full_keys.end() || bounds.least <= full->second) {
        ids[parts_[at].node].emplace_back().id = parts_[at].segment().id(number);
        ++taken;
      }
    }
    return ids;
  }

  Task<> fetch(const std::map<Plan*, Rows>& ids) {
    constexpr std::size_t kAtOnce = 48;
    auto next = ids.begin();
    const RunContext context = context_.one_of(std::min(kAtOnce, ids.size()));
    const IndexedWork fetch_next = [&](std::size_t /*index*/) -> Task<> {
      const auto& entry = *next++;
      const Target& target = std::get<plan::Scan>(entry.first->op).target;
      const plan::Scan scan =
          scan_of_ids(select_, target.position, entry.second, op_.fields | Fields{.embedding = true});
      for (Scanner scanner(*entry.first, scan, context, {scan.fields}); !scanner.done();) {
        Rows rows = co_await scanner.next();
        if (context.screen != nullptr) {
          co_await (*context.screen)(rows);
        }
        const std::function<void()> measure = [&] {
          measure_distances(rows, vector_, target.collection->info.space, op_.fields);
        };
        co_await context.execution.compute(std::chrono::nanoseconds(4 * rows.size() * vector_.size()),
                                           measure);
        pool_.add(std::move(rows), 0, true);
        recharge();
      }
    };
    co_await context_.execution.for_each(ids.size(), kAtOnce, fetch_next);
    const std::function<void()> cut = [&] { horizon_ = pool_.cut({1}).horizon; };
    const std::size_t weight = search_.limit_by ? search_.limit_by->key.weight() : 0;
    co_await context_.execution.compute(
        std::chrono::microseconds(pool_.size()) + time_to_evaluate(weight, pool_.bytes()), cut);
    recharge();
  }

  void recharge() { charge_.set(pool_.bytes() + (shortlist_.size() * sizeof(BoundedRow))); }

  std::vector<ScannedPart> parts_;
  const Select& select_;
  const Search& search_;
  plan::Search& op_;
  const Vector& vector_;
  RunContext context_;
  std::vector<BoundedRow> shortlist_;
  CandidatePool pool_;
  double horizon_ = kBeyondAll;  // the last distance of a full result
  MemoryCharge charge_;
};

}  // namespace

Task<Rows> search_indexes(std::span<Plan* const> scans, plan::Search& op, const Vector& vector,
                          RunContext context) {
  if (scans.empty() || scans.front()->query().search.value().gives_nothing()) {
    co_return Rows();
  }
  IndexSearcher searcher(scans, op, vector, context);
  co_return co_await searcher.run();
}

void measure_distances(Rows& rows, const Vector& vector, Space space, Fields wanted) {
  std::erase_if(rows, [&](const Row& row) { return row.embedding.size() != vector.size(); });
  for (Row& row : rows) {
    row.distance = at_float_precision(distance_between(space, vector, row.embedding));
    if (!wanted.embedding) {
      row.embedding = Vector();
    }
  }
}

}  // namespace csqld
