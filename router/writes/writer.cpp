#include "router/writes/writer.hpp"

#include <fmt/core.h>

#include "parser/base/text.hpp"
#include "planner/binding/bind.hpp"
#include "router/backends/collection_error.hpp"
#include "router/io/concurrently.hpp"
#include "router/io/workers.hpp"
#include "router/writes/put_rows.hpp"

namespace csqld {

Task<FreshTable> Writer::find_writable(const syntax::Placed<std::string>& name, const Access& access,
                                       const Budget& budget) {
  if (access.role < Role::Write) {
    throw Error(ErrorCode::Forbidden, "writing needs a token with the role write or admin");
  }
  FreshTable fresh{directory_.current(), nullptr};
  if (fresh.snapshot->catalog->allows(access, name.value)) {
    fresh.table = fresh.snapshot->catalog->find(name.value);
  }
  if (!fresh.table || !fresh.table->failure.empty()) {
    fresh = co_await refresher_.find(name, access, budget);
  }
  require_writable(*fresh.table);
  jobs_.require_no_rebuild(name.value);
  co_return fresh;
}

bool Writer::would_create(const std::string& name, const Access& access) const {
  const SnapshotPtr snapshot = directory_.current();
  return access.role >= Role::Write && snapshot->catalog->allows(access, name) &&
         snapshot->catalog->home_for_new(name).first != nullptr;
}

Task<bool> Writer::is_new(const std::string& name, const Access& access, const Budget& budget) {
  if (would_create(name, access)) {
    // Another program may have made it since the last look.
    co_await refresher_.refresh(name, budget);
  }
  co_return would_create(name, access);
}

Task<FreshTable> Writer::find_or_create(const syntax::Placed<std::string>& name, const Access& access,
                                        const Budget& budget) {
  const bool creates = co_await is_new(name.value, access, budget);
  const SnapshotPtr snapshot = directory_.current();
  const auto home = creates ? snapshot->catalog->home_for_new(name.value)
                            : std::pair<const BackendSettings*, std::string>();
  if (home.first != nullptr) {
    Backend& backend = snapshot->backend(home.first->name);
    if (const auto refusal = backend.refusal_to_create(home.second)) {
      throw Error(ErrorCode::UnknownTable,
                  fmt::format("there is no table {}, and none can have that name: {}", abbreviate(name.value),
                              *refusal),
                  name.offset);
    }
    const Call call{budget};
    const Discovery::Model plain{.space = home.first->space};
    co_await backend.create(home.second, plain.space, plain.blueprint, call);
  }
  try {
    co_return co_await find_writable(name, access, budget);
  } catch (const Error& error) {
    const std::string advice =
        error.code() == ErrorCode::UnknownTable ? advice_on_creating(name.value, access) : "";
    if (advice.empty()) {
      throw;
    }
    rethrow_reworded(error, error.what() + advice, error.offset());
  }
}

// Where several backends are writable, a bare name is created in none of them.
std::string Writer::advice_on_creating(const std::string& name, const Access& access) const {
  const SnapshotPtr snapshot = directory_.current();
  std::vector<std::string> choices;
  for (const auto& [backend, settings] : snapshot->settings().backends) {
    if (const std::string prefixed = fmt::format("{}/{}", backend, name); would_create(prefixed, access)) {
      choices.push_back(abbreviate(prefixed));
    }
  }
  return choices.empty() ? "" : " (to create it, write " + join(choices, " or ") + ")";
}

Task<Gate::Permit> Writer::queue_for(const std::string& table, const Budget& budget) {
  const Limits limits = directory_.current()->settings().limits;
  queues_.set_limits({SIZE_MAX, 1, limits.max_concurrent_queries + limits.max_queued_queries});
  return queues_.enter(budget, hash_bytes(table));
}

Task<Gate::Permit> Writer::lock(const std::string& table, const Budget& budget) {
  jobs_.require_no_rebuild(table);
  return queue_for(table, budget);
}

Task<> Writer::with_lease(TableLease::Terms terms, const Work& work) {
  TableLease lease(directory_, discovery_, refresher_, state_, journal_, terms);
  Gate::Permit permit;
  const auto wait_and_work = [&]() -> Task<> {
    try {
      permit = co_await queue_for(terms.table, terms.budget);
      co_await lease.renew(terms.rebuilds ? Refresher::Check::Listing : Refresher::Check::Count);
    } catch (const Error& error) {
      if (error.code() != ErrorCode::DeadlineExceeded || Clock::now() < terms.budget.deadline) {
        throw;
      }
      throw Error(error.code(), "the deadline passed while waiting for the right to write to table " +
                                    terms.table + "; nothing was changed");
    }
    if (terms.budget.stop.stop_requested()) {
      terms.budget.check();
    }
    co_await work(lease);
  };
  const std::function<Task<>()> release = [&] { return lease.release(); };
  co_await with_cleanup(wait_and_work(), release);
  if (!journal_.options().shared) {
    const Budget unlimited;
    co_await journal_.remove_unused(unlimited);
  }
}

Task<> Writer::write(const FreshTable& fresh, std::vector<NumberedRow>& rows, const Access& access,
                     const Budget& budget, Clock::time_point end_of_work) {
  const std::optional<Predicate> token_filter = bind_token_filter(access, *fresh.table);
  MemoryCharge charge(budget.memory, "its vectors; send fewer rows at a time", MemoryCharge::Use::Buffer);
  const auto began = Clock::now();
  // Embedding takes long, and needs no lease.
  if (fresh.table->has_vectors &&
      std::ranges::any_of(rows, [](const NumberedRow& line) { return line.row.embedding.empty(); })) {
    const FreshTable now = co_await refresher_.require(fresh.table->name(), Refresher::Check::Count);
    const std::function<void()> check = [&] {
      for (NumberedRow& line : rows) {
        settle_id(*now.table, line.row);
      }
      check_rows(*now.table, rows, token_filter);
    };
    co_await offload(check);
    const Budget patience{end_of_work, budget.stop};
    co_await embed_rows(now, rows, charge, patience);
  }
  TableLease::Terms terms{.table = fresh.table->name(), .budget = budget, .end_of_work = end_of_work};
  terms.budget.deadline += Clock::now() - began;
  const Work put = [&](TableLease& lease) { return put_rows(lease, rows, token_filter, true); };
  co_await with_lease(terms, put);
}

Task<RebuildReport> Writer::rebuild(std::string table, std::size_t batch_size, const Budget& budget) {
  jobs_.require_no_rebuild(table);
  Jobs::Progress progress(jobs_, "rebuild", table);
  RebuildReport report;
  const Work move = [&](TableLease& lease) {
    return move_misplaced_rows(lease, state_, batch_size, progress, report);
  };
  try {
    // A rebuild goes on without its client, so what it reads is not on the request's account.
    const TableLease::Terms terms{table, {budget.deadline, budget.stop}, true, true};
    co_await with_lease(terms, move);
  } catch (const std::exception& error) {
    progress.fail(error.what());
    throw;
  }
  co_return report;
}

}  // namespace csqld
