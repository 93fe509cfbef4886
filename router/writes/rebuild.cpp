#include "router/writes/rebuild.hpp"

#include <spdlog/spdlog.h>

#include <algorithm>
#include <cmath>
#include <unordered_map>

#include "parser/base/text.hpp"
#include "parser/values/value_text.hpp"
#include "planner/pruning/placement.hpp"
#include "router/upkeep/collection_handle.hpp"

namespace csqld {
namespace {

// A store may change the last digit of a long fraction each time that it stores it.
bool is_copy_of(const Value& a, const Value& b) {
  if (a.is_array() && b.is_array()) {
    return std::ranges::equal(a.array(), b.array(),
                              [](const Value& x, const Value& y) { return is_copy_of(x, y); });
  }
  const bool fractions = a.is_number() && b.is_number() && !a.is_integer() && !b.is_integer();
  return a == b || (fractions && std::abs(a.number() - b.number()) <= 1e-15 * std::abs(a.number()));
}

// A store may give back a cosine collection's vectors with rounding errors of their own.
bool is_copy_of(const Row& a, const Row& b) {
  float largest = 0;
  for (const float element : a.embedding) {
    largest = std::max(largest, std::abs(element));
  }
  return a.document == b.document && a.uri == b.uri &&
         std::ranges::equal(a.metadata.entries(), b.metadata.entries(),
                            [](const auto& x, const auto& y) {
                              return x.first == y.first && is_copy_of(x.second, y.second);
                            }) &&
         std::ranges::equal(a.embedding, b.embedding,
                            [&](float x, float y) { return std::abs(x - y) <= 1e-4F * largest; });
}

class Rebuild {
 public:
  Rebuild(StateManager& state, const Snapshot& snapshot, const Table& table, std::size_t batch_size,
          Jobs::Progress& progress, RebuildReport& report)
      : state_(state),
        snapshot_(snapshot),
        table_(table),
        batch_size_(batch_size),
        progress_(progress),
        report_(report) {}

  Task<> run() {
    for (std::size_t position = 0; position < table_.collections.size(); ++position) {
      co_await empty_of_strays(handle(position));
      progress_.add(&JobStatus::collections_done, 1);
    }
    if (report_.rows_left == 0) {
      co_await state_.clear_flag(table_.name(), table_.settings->layout.definition);
    }
  }

 private:
  // A row on its way out of a collection.
  struct Move {
    Row row;
    Homes homes;
    std::vector<std::size_t> taken;  // homes where another row has its id
    bool copied = false;
  };

  CollectionHandle handle(std::size_t position) const { return {snapshot_, table_, position}; }

  bool is_misplaced(const CollectionHandle& source, const Row& row) const {
    return source.collection().retired || table_.broken_rule(source.position(), row) != nullptr;
  }

  void leave(const Row& row, const std::string& cause) {
    constexpr std::size_t kMostProblems = 20;
    if (++report_.rows_left <= kMostProblems) {
      report_.problems.push_back(
          fmt::format("the row {} stays in {}: {}", to_sql(abbreviate(row.id)), row.collection, cause));
      spdlog::warn("table {}: {}", table_.name(), report_.problems.back());
    }
  }

  Task<> empty_of_strays(CollectionHandle source) {
    const Fields fields{.metadata = true};
    const CollectionHandle::TakePage take = [&](Rows& rows, Cursor& cursor) -> Task<> {
      std::vector<std::string> strays;
      for (Row& row : rows) {
        if (is_misplaced(source, row)) {
          strays.push_back(std::move(row.id));
        }
      }
      progress_.add(&JobStatus::rows_done, rows.size() - strays.size());
      progress_.check();
      for (std::span<const std::string> rest = strays; !rest.empty();) {
        const auto batch = rest.first(std::min(batch_size_, rest.size()));
        const std::vector<std::string> moved = co_await move_batch(source, batch);
        cursor.note_deleted(moved);
        rest = rest.subspan(batch.size());
        progress_.add(&JobStatus::rows_done, batch.size());
        progress_.check();
      }
    };
    co_await source.scan(Predicate::constant(true), fields, take);
  }

  // Returns the ids that it deleted.
  Task<std::vector<std::string>> move_batch(const CollectionHandle& source,
                                            std::span<const std::string> ids) {
    if (!std::exchange(flagged_, true)) {
      const bool stored = co_await state_.flag(
          table_.name(), std::string("a rebuild found misplaced rows, and has not moved them all"));
      if (!stored) {
        throw Error(ErrorCode::Unavailable,
                    "the state of table " + table_.name() + " cannot be stored, so no row was moved");
      }
    }
    Rows rows = co_await source.rows_with_ids(ids, Fields::all());
    std::vector<Move> moves;
    for (Row& row : rows) {
      if (is_misplaced(source, row)) {
        Homes homes = homes_of(table_, row);
        moves.push_back({std::move(row), std::move(homes), {}, false});
      }
    }
    co_await find_copies(moves);
    co_await copy(moves);
    std::vector<std::string> moved;
    for (const Move& move : moves) {
      if (move.copied) {
        moved.push_back(move.row.id);
      }
    }
    co_await state_.confirm(table_.name());
    co_await source.remove(moved);
    report_.rows_moved += moved.size();
    progress_.add(&JobStatus::rows_moved, moved.size());
    co_return moved;
  }

  // Looks for each row that is not known to be copied, in every collection that may hold it.
  Task<> find_copies(std::vector<Move>& moves) const {
    std::map<std::size_t, std::vector<std::string>> ids_by_home;
    std::unordered_map<std::string_view, Move*> by_id;
    for (Move& move : moves) {
      by_id[move.row.id] = &move;
      for (const std::size_t home : move.copied ? std::vector<std::size_t>() : move.homes.allowed) {
        ids_by_home[home].push_back(move.row.id);
      }
    }
    for (const auto& entry : ids_by_home) {
      const CollectionHandle home = handle(entry.first);
      const Rows found = co_await home.rows_with_ids(entry.second, Fields::all());
      for (const Row& row : found) {
        Move& move = *by_id.at(row.id);
        move.copied = move.copied || is_copy_of(move.row, row);
        move.taken.push_back(entry.first);
      }
    }
  }

  // A row without the rules' keys has no chosen home, yet it must leave a retired collection.
  std::optional<std::size_t> destination_of(const Move& move) {
    for (const auto* homes : {&move.homes.chosen, &move.homes.allowed}) {
      for (const std::size_t home : *homes) {
        if (std::ranges::find(move.taken, home) == move.taken.end()) {
          return home;
        }
      }
    }
    leave(move.row, move.taken.empty()
                        ? why_homeless(table_, move.row)
                        : fmt::format("a different row with the same id is in {}; both are kept",
                                      table_.collections[move.taken.front()].name));
    return std::nullopt;
  }

  Task<> copy(std::vector<Move>& moves) {
    std::map<std::size_t, std::vector<RowChange>> by_home;
    std::vector<Move*> sent;
    for (Move& move : moves) {
      const auto home = move.copied ? std::nullopt : destination_of(move);
      move.homes.allowed.assign(home ? 1 : 0, home.value_or(0));
      if (home) {
        by_home[*home].push_back({&move.row, {}});
        sent.push_back(&move);
        // A row that moves ahead of the rebuild will be read again.
        progress_.add(&JobStatus::rows_total, table_.collections[*home].name > move.row.collection ? 1 : 0);
      }
    }
    for (const auto& entry : by_home) {
      const CollectionHandle home = handle(entry.first);
      co_await home.upsert(entry.second);
    }
    co_await find_copies(moves);
    for (const Move* move : sent) {
      if (!move->copied) {
        throw Error(
            ErrorCode::BackendFailed,
            fmt::format(
                "collection {}: the copy of row {} did not read back as written, so the original was kept",
                table_.collections[move->homes.allowed.front()].name, to_sql(abbreviate(move->row.id))));
      }
    }
  }

  StateManager& state_;
  const Snapshot& snapshot_;
  const Table& table_;
  std::size_t batch_size_;
  Jobs::Progress& progress_;
  RebuildReport& report_;
  bool flagged_ = false;
};

}  // namespace

Task<> move_misplaced_rows(StateManager& state, const Snapshot& snapshot, const Table& table,
                           std::size_t batch_size, Jobs::Progress& progress, RebuildReport& report) {
  Rebuild rebuild(state, snapshot, table, batch_size, progress, report);
  co_await rebuild.run();
}

}  // namespace csqld
