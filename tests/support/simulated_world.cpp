#include "tests/support/simulated_world.hpp"

namespace csqld::testing {
namespace {

using std::chrono::microseconds;

// Commits are few, and most of the recovery is about them.
constexpr std::size_t kRiskOfCommit = 12;

enum Fate : std::uint8_t { Refused, Lost, AnswerLost, Late, Answered };

// As Chroma does it: metadata is merged, a document stays, and a new row may inherit a list.
void store_in(World::Collection& collection, const Row& row, const std::vector<std::string>& removed_keys,
              bool inherits) {
  const auto [stored, is_new] = collection.try_emplace(row.id, row);
  std::vector<Metadata::Entry> entries = stored->second.metadata.entries();
  entries.insert(entries.end(), row.metadata.entries().begin(), row.metadata.entries().end());
  for (const std::string& key : removed_keys) {
    entries.emplace_back(key, Value());
  }
  if (is_new && inherits) {
    entries.emplace_back("inherited", Value(Value::Array{1}));
  }
  stored->second.metadata = Metadata(std::move(entries));
  stored->second.embedding = row.embedding;
  stored->second.document = row.document.is_absent() ? stored->second.document : row.document;
}

std::optional<Row> copy_of(const Row* row) {
  return row != nullptr ? std::optional(*row) : std::nullopt;
}

struct PlannedChange {
  Place place = 0;
  std::string id;
  std::optional<Row> before;
  std::optional<Row> after;

  bool fits(World& world) const {
    const World::Collection& rows = world.collections[place];
    return rows.contains(id) ? before && before->metadata == rows.at(id).metadata : !before;
  }

  void make(World& world) const {
    if (after) {
      world.collections[place][id] = *after;
    } else {
      world.collections[place].erase(id);
    }
  }
};

}  // namespace

// Now and then a process stalls for longer than its claims last.
Clock::duration World::latency() {
  return microseconds(1 + below(failures_in_100 > 0 && below(300) == 0 ? 700'000 : 6'000));
}

Task<> World::sleep(const Process& process, Clock::duration time) {
  if (!process.killed) {
    const Signal woken(loop.get_executor());
    after(time, [woken] { woken.fire(); });
    co_await woken.wait();
  }
  if (process.killed) {
    throw Killed();
  }
}

Task<> World::request(Process& process, std::function<void()> effect, WriteGuard* guard, std::size_t risk) {
  if (process.killed) {
    throw Killed();
  }
  if (guard != nullptr) {
    guard->before_send();
  }
  const auto fate = below(100) < risk * failures_in_100 ? static_cast<Fate>(below(Answered)) : Answered;
  const Clock::duration there = fate == Late ? microseconds(below(microseconds(kLatest).count())) : latency();
  if (fate != Refused && fate != Lost) {
    after(there, std::move(effect));
  }
  process.killed = --process.requests_left == 0;
  co_await sleep(process, (fate == Late ? Clock::duration() : there) + latency());
  if (fate != Answered) {
    if (guard != nullptr && fate != Refused && flaw != Flaw::DoubtsGoUnnoticed) {
      guard->in_doubt = true;
    }
    throw Error(ErrorCode::BackendFailed, "a simulated failure");
  }
}

void World::run_until(const std::function<bool()>& done) {
  for (loop.restart(), loop.poll(); !done() && !events_.empty(); loop.restart(), loop.poll()) {
    const auto event = events_.extract(events_.begin());
    now_ = event.key();
    event.mapped()();
  }
}

template <class T>
Task<T> SimulatedPorts::ask(std::function<T()> answer) {
  const auto result = std::make_shared<T>();
  const std::function<void()> effect = [result, answer] { *result = answer(); };
  co_await world_.request(process, effect);
  co_return std::move(*result);
}

Task<std::string> SimulatedPorts::last_signal(const Budget& /*budget*/) {
  return ask<std::string>([&world = world_] { return std::to_string(world.signals); });
}

Task<> SimulatedPorts::signal(const Budget& /*budget*/) {
  return world_.request(process, [&world = world_] { ++world.signals; });
}

Task<JournalStore::Log> SimulatedPorts::read_from(std::uint64_t number, const Budget& /*budget*/) {
  return ask<Log>([&log = world_.log, number] { return Log(log.lower_bound(number), log.end()); });
}

Task<> SimulatedPorts::append(const JournalState& state, const Budget& /*budget*/) {
  const auto copy = std::make_shared<JournalState>(state);
  for (JournalState::Entry& entry : copy->entries) {
    entry.outcome = world_.flaw == Flaw::OutcomeIsForgotten ? "" : entry.outcome;
  }
  return world_.request(process, [&world = world_, copy] {
    if (world.flaw == Flaw::LogOverwrites || !world.log.contains(copy->number)) {
      world.log[copy->number] = copy;
    }
  });
}

Task<> SimulatedPorts::trim_below(std::uint64_t number, const Budget& /*budget*/) {
  return world_.request(process,
                        [&log = world_.log, number] { log.erase(log.begin(), log.lower_bound(number)); });
}

Task<> SimulatedPorts::put_entry(const std::string& name, const EntryPtr& entry, const Budget& /*budget*/) {
  return world_.request(process, [&entries = world_.entries, name, entry] { entries[name] = entry; });
}

Task<EntryPtr> SimulatedPorts::get_entry(const std::string& name, const Budget& /*budget*/) {
  return ask<EntryPtr>(
      [&entries = world_.entries, name] { return entries.contains(name) ? entries[name] : nullptr; });
}

Task<> SimulatedPorts::put_text(const std::string& /*name*/, const std::string& /*text*/,
                                const Budget& /*budget*/) {
  throw std::logic_error("the simulation stores no table's state");
}

Task<std::optional<std::string>> SimulatedPorts::get_text(const std::string& /*name*/,
                                                          const Budget& /*budget*/) {
  throw std::logic_error("the simulation stores no table's state");
}

Task<std::vector<std::string>> SimulatedPorts::stored_names(const Budget& /*budget*/) {
  throw std::logic_error("no simulation runs long enough for a sweep");
}

Task<> SimulatedPorts::remove(const std::vector<std::string>& names, const Budget& /*budget*/) {
  return world_.request(process, [&entries = world_.entries, names] {
    for (const std::string& name : names) {
      entries.erase(name);
    }
  });
}

Task<Copies> SimulatedPorts::find(const Places& places, const std::vector<std::string>& ids) {
  Ids everywhere;
  for (const Place place : places.list()) {
    everywhere[place] = ids;
  }
  co_return co_await read(everywhere, Fields::all());
}

Task<Copies> SimulatedPorts::read(const Ids& ids, Fields fields) {
  Copies found;
  for (const auto& wanted : ids) {
    const std::function<Copies()> look = [&world = world_, wanted, fields] {
      Copies copies;
      for (const std::string& id : wanted.second) {
        if (const auto row = world.collections[wanted.first].find(id);
            row != world.collections[wanted.first].end()) {
          copies.push_back({wanted.first, row->second});
          if (world.flaw == Flaw::NoReadBack && !fields.embedding) {
            copies.back().row.metadata = Metadata();
          }
        }
      }
      return copies;
    };
    Copies more = co_await ask(look);
    std::ranges::move(more, std::back_inserter(found));
  }
  co_return found;
}

std::string SimulatedPorts::transactional_store(Place place) const {
  return world_.transactional_stores.contains(place) ? world_.transactional_stores.at(place) : "";
}

Task<RowStore::Pending> SimulatedPorts::prepare(const Changes& changes, WriteGuard& guard) {
  const auto planned = std::make_shared<std::vector<PlannedChange>>();
  for (const auto& [place, there] : changes) {
    for (const RowChange& change : there) {
      planned->push_back({place, change.id(), copy_of(change.stored), copy_of(change.row)});
    }
  }
  const std::shared_ptr<void> lock = world_.transactions;
  const std::function<bool()> check = [&world = world_, planned] {
    return world.flaw == Flaw::OldRowsGoUnchecked ||
           std::ranges::all_of(*planned, [&](const PlannedChange& change) { return change.fits(world); });
  };
  const bool fits = co_await ask(check);
  if (!fits) {
    throw Error(ErrorCode::Conflict, "a row has changed");
  }
  Pending pending{std::to_string(world_.commits.size())};
  world_.commits[pending.receipt] = false;
  for (const PlannedChange& change : *planned) {
    if (change.after && !is_rebuilding) {
      world_.receipts.try_emplace(change.after->metadata["version"].integer(), pending.receipt);
    }
  }
  const std::function<void()> make = [&world = world_, planned, lock, receipt = pending.receipt] {
    world.commits[receipt] = true;
    for (const PlannedChange& change : *planned) {
      change.make(world);
    }
  };
  pending.commit = [this, make, &guard] { return world_.request(process, make, &guard, kRiskOfCommit); };
  co_return pending;
}

// As after a restart, the store is at times not sure of a commit.
Task<std::optional<bool>> SimulatedPorts::was_committed(const std::string& /*store*/,
                                                        const std::string& receipt) {
  return ask<std::optional<bool>>([&world = world_, receipt] {
    const bool committed = world.commits.at(receipt);
    const bool is_unsure = world.flaw == Flaw::ReceiptsAreIgnored || (committed && world.below(4) == 0);
    return is_unsure ? std::nullopt : std::optional(committed);
  });
}

Task<> SimulatedPorts::wait_for_transactions(Place /*place*/) {
  const std::function<bool()> look = [&world = world_] {
    return world.transactions.use_count() > 1 && world.flaw != Flaw::TransactionsAreNotAwaited;
  };
  for (bool under_way = true; under_way;) {
    under_way = co_await ask(look);
  }
}

Task<> SimulatedPorts::upsert(const Changes& upserts, WriteGuard& guard) {
  for (const auto& there : upserts) {
    std::vector<std::tuple<Row, std::vector<std::string>, bool>> changes;
    for (const RowChange& change : there.second) {
      changes.emplace_back(*change.row, change.removed_keys(), change.keeps_vector());
    }
    const std::function<void()> store = [&world = world_, place = there.first, changes] {
      for (const auto& [row, removed_keys, keeps_vector] : changes) {
        if (!keeps_vector || world.collections[place].contains(row.id)) {
          store_in(world.collections[place], row, removed_keys, world.below(10) == 0);
        }
      }
    };
    co_await world_.request(process, store, &guard);
  }
}

Task<> SimulatedPorts::remove(const Ids& ids, WriteGuard& guard) {
  for (const auto& there : ids) {
    const std::function<void()> erase = [&world = world_, there] {
      for (const std::string& id : there.second) {
        world.collections[there.first].erase(id);
      }
    };
    co_await world_.request(process, erase, &guard);
  }
}

}  // namespace csqld::testing
