#include "router/operators/sort.hpp"

#include <algorithm>
#include <deque>
#include <numeric>

#include "router/operators/limit_by.hpp"

namespace csqld {
namespace {

constexpr std::size_t kManyRowsToSort = 8'000;

}  // namespace

void sort_rows(Rows& rows, std::span<const SortKey> keys) {
  // Each key is looked up once, not at every comparison.
  std::vector<const Value*> values;
  values.reserve(rows.size() * keys.size());
  std::deque<Value> scratch(1);
  for (const Row& row : rows) {
    for (const SortKey& key : keys) {
      values.push_back(&row.at(key.column, scratch.back()));
      if (values.back() == &scratch.back()) {
        scratch.emplace_back();
      }
    }
  }
  std::vector<std::size_t> order(rows.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, [&](std::size_t a, std::size_t b) {
    for (std::size_t k = 0; k < keys.size(); ++k) {
      if (const auto verdict =
              keys[k].compare(*values[(a * keys.size()) + k], *values[(b * keys.size()) + k]);
          std::is_neq(verdict)) {
        return std::is_lt(verdict);
      }
    }
    return breaks_tie_before(rows[a], rows[b]);
  });
  Rows sorted;
  sorted.reserve(rows.size());
  for (const std::size_t index : order) {
    sorted.push_back(std::move(rows[index]));
  }
  rows = std::move(sorted);
}

Sorter::Sorter(Execution& execution, const Query& query)
    : query_(query), charge_(execution, "sorting; add a LIMIT, or select less") {}

Task<> Sorter::add(Rows& rows) {
  const std::size_t bytes = bytes_of(rows);
  rows_.insert(rows_.end(), std::make_move_iterator(rows.begin()), std::make_move_iterator(rows.end()));
  if (rows_.size() / 2 >= query_.rows_needed() || (query_.limit_by && rows_.size() / 2 >= rows_after_trim_)) {
    co_await trim();
  } else {
    charge_.add(bytes);
  }
}

Task<> Sorter::trim() {
  // Other pages may be added while these are being sorted on another thread.
  Rows rows = std::exchange(rows_, {});
  const std::function<void()> sort_and_cut = [&] {
    sort_rows(rows, query_.order);
    KeyQuota quota(query_.limit_by);
    std::erase_if(rows, [&](const Row& row) { return !quota.admit(row); });
    rows.resize(std::min(rows.size(), query_.rows_needed()));
  };
  co_await offload_if(rows.size() > kManyRowsToSort, sort_and_cut);
  rows_.insert(rows_.begin(), std::make_move_iterator(rows.begin()), std::make_move_iterator(rows.end()));
  rows_after_trim_ = rows_.size();
  charge_.set(bytes_of(rows_));
}

}  // namespace csqld
