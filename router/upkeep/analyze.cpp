#include "router/upkeep/analyze.hpp"

#include <spdlog/spdlog.h>

#include <algorithm>

#include "config/statistics/statistics_builder.hpp"
#include "router/backends/collection_error.hpp"
#include "router/io/concurrently.hpp"
#include "router/io/workers.hpp"
#include "router/upkeep/index_reading.hpp"

namespace csqld {
namespace {

class Analysis {
 public:
  Analysis(StateManager& state, StatisticsManager& statistics, const Snapshot& snapshot, const Table& table,
           Jobs::Progress* progress, std::stop_token stop)
      : state_(state),
        statistics_(statistics),
        snapshot_(snapshot),
        table_(table),
        progress_(progress),
        stop_(std::move(stop)) {}

  Task<> read(std::size_t position) {
    const CollectionHandle handle(snapshot_, table_, position, stop_);
    const Collection& collection = handle.collection();
    StatisticsManager::Reading reading = statistics_.begin_reading(collection);
    const bool is_sealed = snapshot_.catalog->sealed_places().contains(collection.place);
    StatisticsBuilder builder;
    const IndexingScan::TakeRows take = [&](const Rows& rows) -> Task<> {
      check_placement(position, rows);
      check_ids(rows);
      const std::function<void()> add = [&] { builder.add(rows); };
      co_await offload(add);
      advance(&JobStatus::rows_done, rows.size());
    };
    IndexingScan scan(handle, statistics_, snapshot_.settings(),
                      is_sealed && collection.backend->indexes_sealed);
    co_await scan.run(take);
    Statistics statistics;
    const std::function<void()> finish = [&] { statistics = builder.finish(); };
    co_await offload(finish);
    statistics.collection_id = collection.info.id;
    statistics.sealed = is_sealed;
    scan.hand_over(statistics);
    ++report_.collections;
    report_.rows += statistics.rows;
    const std::size_t rows_now = co_await handle.count();
    if (rows_now == statistics.rows) {
      reading.statistics = std::move(statistics);
      readings_.push_back(std::move(reading));
    } else {
      report_.changed.push_back(collection.name);
    }
    advance(&JobStatus::collections_done, 1);
  }

  // False if the collection must be read whole.
  Task<bool> mend(std::size_t position) {
    const CollectionHandle handle(snapshot_, table_, position, stop_);
    StatisticsManager::Reading reading = statistics_.begin_reading(handle.collection());
    std::optional<Statistics> mended;
    try {
      if (reading.outdated) {
        mended = co_await mend_statistics(handle, std::move(*reading.outdated));
      }
    } catch (const Error& error) {
      spdlog::debug("cannot mend the index of {}: {}", handle.collection().name, error.what());
    }
    // If it has been written to again, the next attempt will do.
    const bool is_settled = mended || (reading.outdated && statistics_.is_overtaken(reading));
    if (mended) {
      reading.statistics = std::move(*mended);
      readings_.push_back(std::move(reading));
    }
    co_return is_settled;
  }

  // Publishes what has been found so far, even if the analysis goes no further.
  Task<> conclude() {
    if (!report_.first_misplaced.empty()) {
      co_await state_.flag(table_.name(), report_.first_misplaced);
    }
    co_await statistics_.store(std::exchange(readings_, {}));
  }

  // Makes it look for ids that the table holds twice. The feed tells which rows may be met twice as they
  // move.
  void check_ids_too(JournalFeed& feed) { changes_.emplace(feed, table_.places); }

  AnalysisReport& report() { return report_; }

 private:
  void advance(std::size_t JobStatus::* counter, std::size_t amount) {
    if (progress_ != nullptr) {
      progress_->add(counter, amount);
      progress_->check();
    }
  }

  void check_ids(const Rows& rows) {
    if (!changes_) {
      return;
    }
    for (const auto& [entry, adds_only, in_place] : changes_->take().value_or(std::vector<OpenedEntry>())) {
      for (const Pin& pin : adds_only ? std::span<const Pin>() : std::span(entry->pins())) {
        if (pin.copies.size() < 2) {
          report_.duplicates.excuse(pin.id);
        }
      }
    }
    for (const Row& row : rows) {
      report_.duplicates.see(row.id);
    }
  }

  void check_placement(std::size_t position, const Rows& rows) {
    const Collection& collection = table_.collections[position];
    for (const Row& row : rows) {
      const RoutingRule* rule = table_.broken_rule(position, row);
      if ((rule != nullptr || collection.retired) && report_.misplaced++ == 0) {
        report_.first_misplaced = rule != nullptr
                                      ? describe_misplaced(row, collection, *rule)
                                      : collection.name + " has left the layout, but still holds rows";
      }
    }
  }

  StateManager& state_;
  StatisticsManager& statistics_;
  const Snapshot& snapshot_;
  const Table& table_;
  Jobs::Progress* progress_;
  std::stop_token stop_;
  std::optional<JournalFeed::Subscription> changes_;
  AnalysisReport report_;
  std::vector<StatisticsManager::Reading> readings_;
};

bool awaits_analysis(const Collection& collection, const Limits& limits) {
  if (!collection.sealed || !collection.exists() || collection.may_be_replaced) {
    return false;
  }
  const Statistics* proof = collection.proof();
  if (proof == nullptr || proof->index || !collection.backend->indexes_sealed) {
    return proof == nullptr;
  }
  return limits.max_index_bytes > (proof->why_unindexed.empty() ? 0 : proof->index_budget);
}

}  // namespace

Task<AnalysisReport> Analyzer::analyze_whole(const std::string& name, Jobs::Progress& progress) {
  constexpr std::size_t kCollectionsAtOnce = 2;
  FreshTable fresh = co_await refresher_.require(name);
  const SnapshotPtr& snapshot = fresh.snapshot;
  const auto& table = fresh.table;
  const std::string known_loss = table->integrity.missing_rows;
  co_await state_.audit(name, Budget::of(snapshot->settings().limits.timeout));
  if (const auto now = directory_.current()->configured_table(name);
      now && now->integrity.needs_repartition() && !now->integrity.other_layout) {
    co_await state_.prepare_to_place_rows(name, true);
    fresh = co_await refresher_.require(name);
  }
  const bool may_clear = table->integrity.needs_repartition() && !table->integrity.other_layout;
  const JournalFeed::Position began = journal_.feed().position();
  co_await measure_job(*snapshot, *table, progress);
  Analysis analysis(state_, statistics_, *snapshot, *table, &progress, {});
  if (table->settings->writable) {
    analysis.check_ids_too(journal_.feed());
  }
  const IndexedWork read = [&](std::size_t position) { return analysis.read(position); };
  const std::function<Task<>()> conclude = [&] { return analysis.conclude(); };
  co_await with_cleanup(for_each_concurrently(table->collections.size(), kCollectionsAtOnce, read), conclude);

  // A row that moved meanwhile could have been passed over on both sides, and a writer may go by older rules.
  const Budget budget = Budget::of(snapshot->settings().limits.timeout);
  if (may_clear && analysis.report().misplaced == 0) {
    co_await journal_.sync(budget);
    const auto view = journal_.view();
    if (!view->state.is_claimed(table->places) && !view->pins_rows_in(table->places) &&
        !journal_.feed().rows_changed_since(began, table->places)) {
      co_await state_.clear_flag(name, table->settings->layout.definition);
    }
  }
  analysis.report().missing_rows = table->integrity.missing_rows;
  if (!known_loss.empty()) {
    co_await state_.acknowledge(name, known_loss);
  }
  co_return std::move(analysis.report());
}

// Goes on from the collection after `last`, for a short while, so that an ANALYZE need not wait long.
// False when there is no more to do.
Task<bool> Analyzer::analyze_some_sealed(const std::string& name, std::string& last,
                                         const std::stop_token& stop) {
  const Budget budget{Clock::time_point::max(), stop};
  const Gate::Permit permit = co_await locks_.enter(name, budget);
  const SnapshotPtr snapshot = directory_.current();
  const auto table = snapshot->catalog->find(name);
  const auto view = journal_.view();
  const auto rebuilds_it = [&](const JournalState::Claim& claim) {
    return claim.rebuilds && claim.scope.overlaps(table->places);
  };
  if (!table || table->integrity.pending || std::ranges::any_of(view->state.claims, rebuilds_it)) {
    co_return false;
  }
  Analysis analysis(state_, statistics_, *snapshot, *table, nullptr, stop);
  const auto pause = Clock::now() + std::chrono::milliseconds(500);
  auto next = std::ranges::upper_bound(table->collections, last, {}, &Collection::name);
  for (; next != table->collections.end() && Clock::now() < pause; ++next) {
    last = next->name;
    try {
      if (awaits_analysis(*next, snapshot->settings().limits) && !view->pins_rows_in(Places({next->place}))) {
        const auto position = static_cast<std::size_t>(next - table->collections.begin());
        const bool is_mended = co_await analysis.mend(position);
        if (!is_mended) {
          co_await analysis.read(position);
        }
      }
    } catch (const Error& error) {
      budget.check();
      spdlog::debug("cannot analyse a sealed collection of {}: {}", name, error.what());
    }
  }
  co_await analysis.conclude();
  if (const std::size_t count = analysis.report().collections; count > 0) {
    spdlog::info("analysed {} sealed {} of table {}", count, count == 1 ? "collection" : "collections", name);
  }
  co_return next != table->collections.end();
}

Task<std::size_t> measure_job(const Snapshot& snapshot, const Table& table, Jobs::Progress& progress) {
  constexpr std::size_t kCountsAtOnce = 8;
  std::size_t total = 0;
  progress.add(&JobStatus::collections_total, table.collections.size());
  const IndexedWork count = [&](std::size_t position) -> Task<> {
    const CollectionHandle handle(snapshot, table, position);
    const std::size_t rows = co_await handle.count();
    progress.add(&JobStatus::rows_total, rows);
    total += rows;
  };
  co_await for_each_concurrently(table.collections.size(), kCountsAtOnce, count);
  co_return total;
}

Task<AnalysisReport> Analyzer::analyze(std::string table) {
  jobs_.require_no_rebuild(table);
  Jobs::Progress progress(jobs_, "analyze", table);
  try {
    const Budget unlimited;
    const Gate::Permit permit = co_await locks_.enter(table, unlimited);
    co_return co_await analyze_whole(table, progress);
  } catch (const std::exception& error) {
    progress.fail(error.what());
    throw;
  }
}

Task<> Analyzer::analyze_sealed(std::stop_token stop) {
  const SnapshotPtr snapshot = directory_.current();
  const auto awaits = [&](const Collection& collection) {
    return awaits_analysis(collection, snapshot->settings().limits);
  };
  for (const auto& entry : snapshot->catalog->tended_tables()) {
    std::string last;
    for (bool more = std::ranges::any_of(entry.second->collections, awaits); more;) {
      more = co_await analyze_some_sealed(entry.first, last, stop);
    }
  }
}

}  // namespace csqld
