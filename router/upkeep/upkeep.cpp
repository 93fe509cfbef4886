#include "router/upkeep/upkeep.hpp"

#include <spdlog/spdlog.h>

#include <algorithm>

#include "router/io/concurrently.hpp"
#include "router/io/files.hpp"
#include "router/io/signal.hpp"
#include "router/io/workers.hpp"
#include "router/writes/collection_rows.hpp"
#include "router/writes/journal/replayer.hpp"

namespace csqld {
namespace {

template <class T>
std::vector<std::string> names_in(const ByName<T>& map) {
  std::vector<std::string> names;
  names.reserve(map.size());
  for (const auto& [name, entry] : map) {
    names.push_back(name);
  }
  return names;
}

OpenRows current_rows(const Directory& directory, const Budget& budget) {
  return [&directory, budget](const Places& scope) {
    return std::make_unique<CollectionRows>(directory.current(), nullptr, scope, false, budget);
  };
}

}  // namespace

void Upkeep::log_failure(const std::string& subject, const std::exception& error) {
  const auto* known = dynamic_cast<const Error*>(&error);
  if ((known == nullptr || known->code() != ErrorCode::Cancelled) &&
      failure_logs_.allows(subject, Clock::now())) {
    spdlog::warn("cannot {}: {}", subject, error.what());
  }
}

Task<> Upkeep::list_backends(const Budget& budget) {
  const SnapshotPtr snapshot = directory_.current();
  const std::vector<std::string> backends = names_in(snapshot->settings().backends);
  const IndexedWork list = [&](std::size_t i) -> Task<> {
    try {
      co_await discovery_.refresh(backends[i], budget.at_most(snapshot->settings().limits.timeout));
    } catch (const std::exception& error) {
      log_failure("list the collections of " + backends[i], error);
    }
  };
  co_await for_each_concurrently(backends.size(), backends.size(), list);
}

Task<> Upkeep::follow_journal(const Budget& budget) {
  try {
    co_await state_.follow_journal(budget);
  } catch (const std::exception& error) {
    log_failure("read the state of every table, so some routing rules are not used", error);
  }
}

Task<> Upkeep::audit_tables(const Budget& budget) {
  const SnapshotPtr snapshot = directory_.current();
  for (const auto& entry : snapshot->settings().tables) {
    try {
      co_await state_.audit(entry.first, budget.at_most(snapshot->settings().limits.timeout));
    } catch (const std::exception& error) {
      log_failure("compare table " + entry.first + " with its state", error);
    }
  }
}

Task<> Upkeep::look_for_doubles(const Budget& budget) {
  try {
    const OpenRows open_rows = current_rows(directory_, budget);
    const SnapshotPtr snapshot = directory_.current();
    co_await review_doubles(journal_, *snapshot->catalog, open_rows, budget);
  } catch (const std::exception& error) {
    log_failure("look for rows that are there twice", error);
  }
}

Task<> Upkeep::refresh_everything(std::stop_token stop) {
  const Budget budget{Clock::time_point::max(), stop};
  co_await list_backends(budget);
  try {
    co_await journal_.sync(budget);
  } catch (const std::exception& error) {
    log_failure("read the journal", error);
  }
  co_await follow_journal(budget);
  co_await audit_tables(budget);
  co_await look_for_doubles(budget);
  try {
    co_await statistics_.verify(stop);
  } catch (const std::exception& error) {
    log_failure("check statistics", error);
  }
}

Task<> Upkeep::check_state_folder() {
  const SnapshotPtr snapshot = directory_.current();
  std::optional<std::string> problem;
  const std::function<void()> probe = [&] { problem = state_folder_problem(snapshot->settings()); };
  co_await offload(probe);
  if (problem && !has_looked_) {
    spdlog::error("{}", *problem);
  }
  cannot_write_ = problem && snapshot->settings().takes_writes();
}

Task<> Upkeep::keep_refreshing(const Budget& budget) {
  // With thousands of collections a round takes long, and must still leave the backends mostly alone.
  constexpr int kRestPerWork = 10;
  const auto is_in_memory = [](const auto& entry) { return entry.second->is_in_memory(); };
  for (;;) {
    const auto began = Clock::now();
    if (!has_looked_ || cannot_write_) {
      co_await check_state_folder();
    }
    co_await refresh_everything(budget.stop);
    const auto worked = Clock::now() - began;
    const SnapshotPtr snapshot = directory_.current();
    if (!has_looked_ && std::ranges::all_of(snapshot->services->backends, is_in_memory)) {
      // In memory this is quick, and the first query is then planned like every later one.
      co_await analyzer_.analyze_sealed(budget.stop);
    }
    has_looked_ = true;
    Clock::duration rest = snapshot->settings().refresh;
    rest = why_not_ready() ? std::min<Clock::duration>(rest, std::chrono::milliseconds(500))
                           : std::max(rest, std::min<Clock::duration>(kRestPerWork * worked, 12 * rest));
    co_await sleep_for(rest, budget);
  }
}

// It does nothing else, so that nothing else can hold up the renewal of this daemon's claims.
Task<> Upkeep::keep_journal(const Budget& budget) {
  for (;;) {
    co_await sleep_for(journal_.options().lease / 4, budget);
    try {
      if (state_.is_shared() || !directory_.current()->catalog->writable_places().empty() ||
          !journal_.view()->state.entries.empty()) {
        co_await journal_.tick(budget);
      }
    } catch (const std::exception& error) {
      log_failure("read the journal", error);
    }
  }
}

Task<> Upkeep::keep_following(const Budget& budget) {
  while (state_.is_shared()) {
    co_await sleep_for(journal_.options().lease / 8, budget);
    if (has_looked_) {
      co_await follow_journal(budget);
    }
  }
}

Task<> Upkeep::keep_replaying(const Budget& budget) {
  const Replayer::ListAgain list_again = [&](std::uint64_t identity) -> Task<> {
    const SnapshotPtr snapshot = directory_.current();
    if (const BackendSettings* backend = backend_with_hash(identity, snapshot->settings())) {
      co_await discovery_.refresh(backend->name, budget.at_most(snapshot->settings().limits.timeout));
    }
  };
  Replayer replayer(journal_, current_rows(directory_, budget), list_again);
  while (!has_looked_) {
    co_await sleep_for(std::chrono::milliseconds(5), budget);
  }
  for (;;) {
    bool is_stale = false;
    try {
      if (!has_replayed()) {
        // This ends the claims of those that have died. Any other may be held for long.
        co_await journal_.tick(budget);
        const auto view = journal_.view();
        has_replayed_ = std::ranges::any_of(
            view->entries, [&](const auto& open) { return view->state.is_claimed(open.second->scope()); });
      }
      co_await replayer.run(budget);
    } catch (const std::exception& error) {
      is_stale = dynamic_cast<const StaleCatalog*>(&error) != nullptr;
      log_failure("bring collections into line with the journal just now", error);
    }
    if (!has_replayed_ && !replayer.has_untried_entry()) {
      co_await look_for_doubles(budget);
      has_replayed_ = true;
    }
    if (is_stale) {
      co_await list_backends(budget);
    }
    co_await journal_.remove_unused(budget);
    co_await sleep_for(journal_.options().lease / 8, budget);
  }
}

Task<> Upkeep::keep_analysing(const Budget& budget) {
  for (;;) {
    const bool started = has_looked_;
    const auto began = Clock::now();
    try {
      if (started) {
        co_await analyzer_.analyze_sealed(budget.stop);
      }
    } catch (const std::exception& error) {
      log_failure("analyse sealed collections", error);
    }
    // A collection that is written to without pause is read again and again, but at most half of the time.
    const Clock::duration rest =
        std::min<Clock::duration>(directory_.current()->settings().refresh, std::chrono::seconds(1));
    co_await sleep_for(started ? std::max(rest, Clock::now() - began) : std::chrono::milliseconds(20),
                       budget);
  }
}

Task<> Upkeep::run(std::stop_token stop) {
  static constexpr std::array kDuties = {&Upkeep::keep_refreshing, &Upkeep::keep_journal,
                                         &Upkeep::keep_following, &Upkeep::keep_replaying,
                                         &Upkeep::keep_analysing};
  const Budget budget{Clock::time_point::max(), std::move(stop)};
  const IndexedWork duty = [&](std::size_t i) { return (this->*kDuties.at(i))(budget); };
  try {
    co_await for_each_concurrently(kDuties.size(), kDuties.size(), duty);
  } catch (const Error& error) {
    if (error.code() != ErrorCode::Cancelled) {
      throw;
    }
  }
}

bool Upkeep::has_replayed() const {
  if (has_replayed_ || !has_looked_) {
    return has_replayed_;
  }
  const auto view = journal_.view();
  return view->entries.empty() && view->state.doubles.empty();
}

std::optional<std::string> Upkeep::why_not_ready() const {
  if (!has_looked_) {
    return "the daemon is starting";
  }
  if (cannot_write_) {
    return "the state folder cannot be written; the log says more";
  }
  const SnapshotPtr snapshot = directory_.current();
  for (const auto& [name, listing] : snapshot->catalog->sources().listings) {
    if (!listing->failure.empty()) {
      return "a backend has not been reached yet";
    }
  }
  for (const auto& [name, table] : snapshot->catalog->tables()) {
    if (!table->failure.empty()) {
      return "a table has not been resolved yet";
    }
  }
  return std::nullopt;
}

}  // namespace csqld
