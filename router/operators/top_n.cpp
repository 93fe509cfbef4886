#include "router/operators/top_n.hpp"

#include <algorithm>

#include "planner/cost/sort_bounds.hpp"
#include "router/operators/scan.hpp"
#include "router/operators/sort.hpp"

namespace csqld {
namespace {

class SortedRead {
 public:
  SortedRead(Reader& reader, Fields fields)
      : reader_(reader),
        query_(reader.query()),
        key_(query_.order.front()),
        fields_(fields),
        sorter_(reader.execution(), query_) {}

  Task<Rows> run() {
    if (query_.limit != kNoLimit && can_bound(reader_.route(), key_)) {
      co_await read_in_slices();
    } else {
      co_await read(reader_.route().targets);
    }
    co_return std::move(sorter_.rows());
  }

 private:
  Task<> read(std::span<const Target> targets) {
    const RowSink sink = [&](Rows& rows) -> Task<bool> {
      co_await sorter_.add(rows);
      co_return true;
    };
    co_await scan_concurrently(reader_, targets, fields_, sink);
    co_await sorter_.trim();
  }

  // Reads the rows up to a guessed value of the key, and the next stretch only if they were too few.
  Task<> read_in_slices() {
    constexpr std::size_t kGrowth = 16;
    Predicate unread;
    for (std::size_t aim = query_.rows_needed(); !sorter_.is_full() && !unread.is_false(); aim *= kGrowth) {
      const auto cutoff =
          aim < kNoLimit / kGrowth / kGrowth ? guess_cutoff(reader_.route(), key_, aim) : std::nullopt;
      const Predicate reached = cutoff ? reaching(key_, *cutoff) : Predicate();
      const Predicate slice = unread && reached;
      co_await read_slice(slice);
      unread = unread && reached.negated();
    }
  }

  // The best collection goes first, so that its rows can rule the others out.
  Task<> read_slice(const Predicate& slice) {
    const std::vector<const Target*> targets = by_promise(reader_.route(), key_);
    auto next = targets.begin();
    for (std::size_t width = 1; next != targets.end(); width *= 8) {
      const Predicate wanted =
          sorter_.is_full() ? slice && reaching(key_, sorter_.rows().back().get(key_.column)) : slice;
      std::vector<Target> wave;
      for (; next != targets.end() && wave.size() < width; ++next) {
        if (auto narrowed = narrow_target(reader_.route(), **next, wanted)) {
          wave.push_back(std::move(*narrowed));
        }
      }
      co_await read(wave);
    }
  }

  Reader& reader_;
  const Query& query_;
  const SortKey& key_;
  Fields fields_;
  Sorter sorter_;
};

// Whether to sort on the keys alone, and fetch the rest for the winners only.
bool fetching_later_pays(const Reader& reader) {
  constexpr std::size_t kMostWinners = 5'000;
  const Query& query = reader.query();
  const auto may_return_many = [](const Target& target) {
    return target.collection->backend->type == BackendSettings::Type::Chroma &&
           std::ranges::any_of(target.pushdown->selections,
                               [](const Selection& selection) { return selection.ids.empty(); });
  };
  return query.limit <= kMostWinners && !reader.route().unsettled &&
         !query.ordering_fields().covers(query.fields()) &&
         std::ranges::any_of(reader.route().targets, may_return_many);
}

bool sorts_alike(const Query& query, const Row& a, const Row& b) {
  return std::ranges::all_of(query.order,
                             [&](const SortKey& key) { return a.get(key.column) == b.get(key.column); }) &&
         (!query.limit_by || a.get(query.limit_by->key) == b.get(query.limit_by->key));
}

// False if a winner has gone or changed, so that the order no longer stands.
Task<bool> fetch_winners(Reader& reader, Rows& sorted) {
  const auto winners = std::span(sorted).subspan(std::min(sorted.size(), reader.query().offset));
  std::vector<Reader::RowRef> refs;
  for (const Row& row : winners) {
    const auto target =
        std::ranges::lower_bound(reader.route().targets, row.collection, {},
                                 [](const Target& t) { return std::string_view(t.collection->name); });
    refs.push_back({&*target, row.id});
  }
  std::vector<std::optional<Row>> fetched = co_await reader.fetch(refs, reader.query().fields());
  for (std::size_t i = 0; i < winners.size(); ++i) {
    std::optional<Row>& row = fetched[i];
    if (!row || !sorts_alike(reader.query(), *row, winners[i])) {
      co_return false;
    }
    winners[i] = std::move(*row);
  }
  co_return true;
}

}  // namespace

Task<Rows> read_sorted(Reader& reader) {
  if (fetching_later_pays(reader)) {
    SortedRead keys_only(reader, reader.query().ordering_fields());
    Rows rows = co_await keys_only.run();
    const bool still_right = co_await fetch_winners(reader, rows);
    if (still_right) {
      co_return rows;
    }
  }
  SortedRead whole_rows(reader, reader.query().fields());
  co_return co_await whole_rows.run();
}

}  // namespace csqld
