#include "router/writes/rebuild.hpp"

#include <spdlog/spdlog.h>

#include "planner/pruning/placement.hpp"
#include "router/io/workers.hpp"
#include "router/upkeep/analyze.hpp"
#include "router/writes/put_rows.hpp"

namespace csqld {
namespace {

class Rebuild {
 public:
  Rebuild(TableLease& lease, StateManager& state, std::size_t batch_size, Jobs::Progress& progress,
          RebuildReport& report)
      : lease_(lease), state_(state), batch_size_(batch_size), progress_(progress), report_(report) {}

  Task<> run() {
    const FreshTable scanned = lease_.fresh();
    const Table& table = *scanned.table;
    co_await state_.audit(table.name(), Budget::of(scanned.snapshot->settings().limits.timeout));
    report_.rows_checked = co_await measure_job(*scanned.snapshot, table, progress_);
    // The collections need not show these rows, so no scan can be relied on to find them.
    Rows pinned;
    for (std::string& id : lease_.pinned_ids()) {
      pinned.push_back({.id = std::move(id)});
    }
    co_await move_in_batches(pinned, nullptr, nullptr);
    for (std::size_t position = 0; position < table.collections.size(); ++position) {
      const CollectionHandle source(*scanned.snapshot, table, position);
      co_await empty_of_strays(table, source);
      progress_.add(&JobStatus::collections_done, 1);
    }
    if (report_.rows_left == 0) {
      co_await state_.clear_flag(table.name(), table.settings->layout.definition);
    }
  }

 private:
  // What one batch does.
  struct Moves {
    std::size_t rows = 0;
    std::size_t ahead = 0;            // to collections that are still to be read
    std::vector<std::string> behind;  // where the scan will not come again
    std::vector<std::string> out_of_source;
  };

  static bool is_misplaced(const Table& table, std::size_t position, const Row& row) {
    return table.collections[position].retired || table.broken_rule(position, row) != nullptr;
  }

  Task<> empty_of_strays(const Table& table, const CollectionHandle& source) {
    const Fields fields{.metadata = true};
    const CollectionHandle::TakePage take = [&](Rows& rows, Cursor& cursor) -> Task<> {
      Rows strays;
      for (Row& row : rows) {
        if (is_misplaced(table, source.position(), row)) {
          strays.push_back(std::move(row));
        } else {
          report_.duplicates.see(row.id);
        }
      }
      progress_.add(&JobStatus::rows_done, rows.size() - strays.size());
      progress_.check();
      co_await move_in_batches(strays, &source.collection(), &cursor);
    };
    co_await source.scan(Predicate::constant(true), fields, take);
  }

  Task<> move_in_batches(std::span<const Row> rest, const Collection* source, Cursor* cursor) {
    while (!rest.empty()) {
      const auto batch = rest.first(std::min(batch_size_, rest.size()));
      rest = rest.subspan(batch.size());
      Moves moves;
      const std::function<Task<Changeset>()> plan = [&] { return plan_moves(batch, source, moves); };
      const TableLease::Conditions none;
      Changeset planned = co_await plan_batch(lease_, plan);
      co_await lease_.apply(std::move(planned), none, false);
      report_.rows_moved += moves.rows;
      for (const std::string& id : moves.behind) {
        report_.duplicates.see(id);
      }
      progress_.add(&JobStatus::rows_moved, moves.rows);
      if (cursor != nullptr) {
        cursor->note_deleted(moves.out_of_source);
        progress_.add(&JobStatus::rows_total, moves.ahead);
        progress_.add(&JobStatus::rows_done, batch.size());
      }
      progress_.check();
    }
  }

  // The strays' own collection, and each that may hold one of them.
  Places places_concerned(std::span<const Row> strays, const Collection& source) const {
    std::set<Place> places = {source.place};
    for (const Row& row : strays) {
      for (const std::size_t position : homes_of(lease_.table(), row).allowed) {
        places.insert(lease_.table().collections[position].place);
      }
    }
    return Places({places.begin(), places.end()});
  }

  Task<Changeset> plan_moves(std::span<const Row> strays, const Collection* source, Moves& moves) {
    std::vector<std::string> ids(strays.size());
    std::ranges::transform(strays, ids.begin(), &Row::id);
    std::optional<Places> where;
    const std::function<void()> narrow = [&] {
      where = source == nullptr ? std::nullopt : std::optional(places_concerned(strays, *source));
    };
    co_await offload(narrow);
    Changeset batch = co_await lease_.look_up(ids, where);
    moves = {};
    const std::size_t left_before = report_.rows_left;
    const std::function<void()> place = [&] {
      for (Edit& edit : batch.edits) {
        place_copies(edit, batch.searched, source, moves);
      }
    };
    co_await offload(place);
    if ((moves.rows > 0 || report_.rows_left > left_before) && !flagged_) {
      flagged_ = co_await state_.flag(
          lease_.table().name(), std::string("a rebuild found misplaced rows, and has not moved them all"));
      if (!flagged_) {
        throw Error(ErrorCode::Unavailable,
                    "the state of table " + lease_.table().name() + " cannot be stored, so no row was moved");
      }
    }
    co_return batch;
  }

  void place_copies(Edit& edit, const Places& searched, const Collection* source, Moves& moves) {
    const Table& table = lease_.table();
    std::vector<const Copy*> strays;
    for (const Copy& copy : edit.before()) {
      const auto position = lease_.position_of(copy.place);
      if (position && is_misplaced(table, *position, copy.row)) {
        strays.push_back(&copy);
      } else {
        edit.after.push_back(copy);
      }
    }
    for (const Copy* stray : strays) {
      const bool is_copied = std::ranges::any_of(edit.after, [&](const Copy& copy) {
        return lease_.position_of(copy.place) && is_copy_of(copy.row, stray->row);
      });
      const Collection& from = *lease_.collection_at(stray->place);
      const auto loss = loss_in_taking_out(from, stray->row);
      if (loss) {
        leave(*stray, from, *loss);
      } else if (is_copied) {
        ++moves.rows;
        continue;
      }
      const Collection* home = loss ? nullptr : destination_of(*stray, edit, searched);
      edit.after.push_back({home != nullptr ? home->place : stray->place, stray->row});
      note_move(edit.id, *stray, home, source, moves);
    }
    if (source != nullptr && copy_at(edit.after, source->place) == nullptr) {
      moves.out_of_source.push_back(edit.id);
    }
    if (std::ranges::count_if(edit.after,
                              [&](const Copy& c) { return lease_.position_of(c.place).has_value(); }) > 1) {
      report_.duplicates.note(edit.id);
    }
  }

  static void note_move(const std::string& id, const Copy& stray, const Collection* home,
                        const Collection* source, Moves& moves) {
    moves.rows += home != nullptr ? 1 : 0;
    if (source == nullptr) {
      return;
    }
    if (home != nullptr && home->name >= source->name) {
      ++moves.ahead;
    } else if (home != nullptr || stray.place == source->place) {
      moves.behind.push_back(id);
    }
  }

  // Null if it must stay. A row without the rules' keys has no chosen home, yet must leave a retired
  // collection.
  const Collection* destination_of(const Copy& stray, const Edit& edit, const Places& searched) {
    const Table& table = lease_.table();
    const Collection& from = *lease_.collection_at(stray.place);
    const Homes homes = homes_of(table, stray.row);
    std::string obstacle;
    for (const auto* positions : {&homes.chosen, &homes.allowed}) {
      for (const std::size_t position : *positions) {
        const Collection& home = table.collections[position];
        if (!searched.contains(home.place)) {
          obstacle = "another program changed it meanwhile";
        } else if (copy_at(edit.after, home.place) != nullptr ||
                   copy_at(edit.before(), home.place) != nullptr) {
          obstacle = fmt::format("a different row with the same id is in {}; both are kept", home.name);
        } else if (auto refusal = refusal_to_move(table, from.name, from.info.space, home)) {
          obstacle = std::move(*refusal);
        } else if (auto unstorable = refusal_to_store(home, stray.row, nullptr)) {
          obstacle = fmt::format("{} cannot hold it: {}", home.name, *unstorable);
        } else {
          return &home;
        }
      }
    }
    leave(stray, from, obstacle.empty() ? why_homeless(table, stray.row) : obstacle);
    return nullptr;
  }

  void leave(const Copy& stray, const Collection& in, const std::string& cause) {
    constexpr std::size_t kMostProblems = 20;
    if (left_.insert(hash_bytes(stray.row.id, stray.place)).second && ++report_.rows_left <= kMostProblems) {
      report_.problems.push_back(
          fmt::format("the row {} stays in {}: {}", shown_id(stray.row.id), in.name, cause));
      spdlog::warn("table {}: {}", lease_.table().name(), report_.problems.back());
    }
  }

  TableLease& lease_;
  StateManager& state_;
  std::size_t batch_size_;
  Jobs::Progress& progress_;
  RebuildReport& report_;
  boost::unordered_flat_set<std::uint64_t> left_;  // a row that shares its id is met more than once
  bool flagged_ = false;
};

}  // namespace

Task<> move_misplaced_rows(TableLease& lease, StateManager& state, std::size_t batch_size,
                           Jobs::Progress& progress, RebuildReport& report) {
  Rebuild rebuild(lease, state, batch_size, progress, report);
  co_await rebuild.run();
}

}  // namespace csqld
