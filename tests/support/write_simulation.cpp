#include "tests/support/write_simulation.hpp"

#include <fmt/core.h>
#include <ranges>

#include "router/io/concurrently.hpp"
#include "router/writes/journal/pinned_read.hpp"
#include "router/writes/journal/replayer.hpp"

namespace csqld::testing {
namespace {

constexpr std::size_t kSimulatedIds = 5;
constexpr std::size_t kSimulatedPlaces = 3;

// What each id has been given, in the order in which the writers had the lease. Version 0 is no row.
class History {
 public:
  struct Write {
    int version = 0;
    Clock::time_point began;
    std::optional<Clock::time_point> acknowledged;
  };

  History() {
    for (auto& writes : by_id_) {
      writes.push_back({0, {}, Clock::time_point()});
    }
  }

  std::list<Write>& of(std::size_t id) { return by_id_.at(id); }

  // A version may show from when its write began until a later write is acknowledged.
  bool allows(std::size_t id, int version, Clock::time_point read_began) const {
    for (const Write& write : std::views::reverse(by_id_.at(id))) {
      if (write.version == version) {
        return true;
      }
      if (write.acknowledged && *write.acknowledged < read_began) {
        return false;
      }
    }
    return false;
  }

 private:
  std::array<std::list<Write>, kSimulatedIds> by_id_;
};

// All of a row follows from its version, so that a mixture of two shows.
Row row_of_version(std::size_t id, int version) {
  return {.id = std::to_string(id),
          .document = version % 3 == 0 ? Value() : Value(std::to_string(version)),
          .metadata = Metadata({{"version", version}, {version % 2 == 0 ? "even" : "odd", true}}),
          .embedding = {static_cast<float>(version)}};
}

int version_of(const Row& row) {
  return static_cast<int>(row.metadata["version"].integer());
}

Places places_holding(const Changeset& batch) {
  std::vector<Place> places;
  for (const Edit& edit : batch.edits) {
    std::ranges::transform(edit.before(), std::back_inserter(places), &Copy::place);
  }
  return Places(std::move(places));
}

struct Replica {
  Replica(World& world, Journal::Options options) : ports(world), journal(ports, ports, std::move(options)) {}

  SimulatedPorts ports;
  Journal journal;
};

// The replayer owns the store that it is given.
class BorrowedRows final : public RowStore {
 public:
  explicit BorrowedRows(RowStore& rows) : rows_(rows) {}

  Places existing(const Places& places) const override { return rows_.existing(places); }
  std::string transactional_store(Place place) const override { return rows_.transactional_store(place); }
  bool is_sealed(Place place) const override { return rows_.is_sealed(place); }
  Task<Copies> find(const Places& places, const std::vector<std::string>& ids) override {
    return rows_.find(places, ids);
  }
  Task<Copies> read(const Ids& ids, Fields fields) override { return rows_.read(ids, fields); }
  Task<> upsert(const Changes& upserts, WriteGuard& guard) override { return rows_.upsert(upserts, guard); }
  Task<> remove(const Ids& ids, WriteGuard& guard) override { return rows_.remove(ids, guard); }
  Task<Pending> prepare(const Changes& changes, WriteGuard& guard) override {
    return rows_.prepare(changes, guard);
  }
  Task<> wait_for_transactions(Place place) override { return rows_.wait_for_transactions(place); }
  Task<std::optional<bool>> was_committed(const std::string& store, const std::string& receipt) override {
    return rows_.was_committed(store, receipt);
  }

 private:
  RowStore& rows_;
};

class Simulation {
 public:
  Simulation(std::uint64_t seed, Flaw flaw) : world_(seed, flaw), replica_count_(1 + world_.below(3)) {}

  SimulationReport run() {
    world_.failures_in_100 = std::array<std::size_t, 3>{0, 2, 6}.at(world_.below(3));
    using Stores = std::map<Place, std::string>;
    world_.transactional_stores = std::array{Stores(),
                                             Stores{{0, "a"}},
                                             Stores{{0, "a"}},
                                             Stores{{0, "a"}, {1, "a"}},
                                             Stores{{0, "a"}, {1, "b"}},
                                             Stores{{0, "b"}, {1, "a"}},
                                             Stores{{0, "a"}, {1, "a"}, {2, "a"}}}
                                      .at(world_.below(7));
    places_in_use_ = world_.below(3) == 0 ? 1 : kSimulatedPlaces;
    for (std::size_t i = 0; i < replica_count_; ++i) {
      start_replica();
    }
    if (world_.transactional_stores.contains(0) && world_.below(4) > 0) {
      spawn(world_.loop.get_executor(), run_application(), [](const std::exception_ptr& /*none*/) {});
    }
    world_.run_until([&] { return writes_left_ == 0 && writing_ == 0; });

    world_.failures_in_100 = 0;
    calm_ = true;
    const auto late_ones_landed = world_.now() + World::kLatest;
    const auto give_up = world_.now() + std::chrono::seconds(20);
    world_.run_until(
        [&] { return world_.now() > give_up || (world_.now() > late_ones_landed && is_at_rest()); });
    check_collections();

    for (Replica& replica : replicas_) {
      replica.ports.process.killed = true;
    }
    ended_ = true;
    world_.run_until([] { return false; });
    return report_;
  }

 private:
  using Duty = Task<> (Simulation::*)(Replica&);

  void fault(std::string what) {
    if (report_.fault.empty()) {
      report_.fault = std::move(what);
    }
  }

  bool is_at_rest() const {
    const auto& newest = *world_.log.rbegin()->second;
    return newest.entries.empty() && newest.claims.empty();
  }

  void start_replica() {
    const Clock::duration settle = world_.flaw == Flaw::NoTimeToSettle ? -5 * World::kLease : World::kLatest;
    const auto nothing = [](const Journal::Writes& /*writes*/) -> Task<> { co_return; };
    Replica& replica = replicas_.emplace_back(world_, Journal::Options{fmt::format("r{}r", replicas_.size()),
                                                                       true, World::kLease, settle, nothing});
    if (!calm_ && world_.below(2) == 0) {
      replica.ports.process.requests_left = 1 + world_.below(250);
    }
    spawn(world_.loop.get_executor(), live(replica), [this](const std::exception_ptr& /*killed*/) {
      if (!ended_) {
        ++report_.kills;
        start_replica();
      }
    });
  }

  Task<> live(Replica& replica) {
    static constexpr std::array<Duty, 4> kDuties = {&Simulation::keep_journal, &Simulation::keep_replaying,
                                                    &Simulation::keep_writing, &Simulation::keep_reading};
    const IndexedWork duty = [&](std::size_t i) { return (this->*kDuties.at(i))(replica); };
    co_await for_each_concurrently(kDuties.size(), kDuties.size(), duty);
  }

  // It updates rows of one collection with transactions. Updates pile up while those may be locked.
  Task<> run_application() {
    const World::Process process;
    while (!calm_) {
      std::set<std::size_t> ids = {world_.below(kSimulatedIds)};
      while (world_.transactions.use_count() > 1) {
        ids.insert(world_.below(kSimulatedIds));
        co_await world_.sleep(process, std::chrono::milliseconds(2));
      }
      for (const std::size_t id : ids) {
        if (const auto row = world_.collections[0].find(std::to_string(id));
            row != world_.collections[0].end()) {
          row->second = row_of_version(id, ++versions_);
          by_application_.push_back(
              &history_.of(id).emplace_back(History::Write{versions_, world_.now(), {}}));
        }
      }
      for (auto ticks = 1 + world_.below(60); ticks > 0 && world_.transactions.use_count() == 1; --ticks) {
        co_await world_.sleep(process, std::chrono::milliseconds(10));
      }
    }
  }

  // Goes on after an Error, as a daemon does. False after one.
  static Task<bool> attempt(Task<> work) {
    try {
      co_await std::move(work);
    } catch (const Error&) {
      co_return false;
    }
    co_return true;
  }

  Task<> keep_journal(Replica& replica) {
    for (;;) {
      co_await attempt(replica.journal.tick(unlimited_));
      co_await replica.journal.remove_unused(unlimited_);
      co_await replica.ports.sleep(World::kLease * (calm_ ? 2 : 1) / 2, unlimited_);
    }
  }

  Task<> keep_replaying(Replica& replica) {
    Replayer replayer(
        replica.journal,
        [&](const Places& /*scope*/) { return std::make_unique<BorrowedRows>(replica.ports); },
        [](std::uint64_t /*backend*/) -> Task<> { co_return; });
    for (;;) {
      co_await replica.ports.sleep(2 * World::kLease, unlimited_);
      if (world_.flaw != Flaw::NoReplay) {
        co_await attempt(replayer.run(unlimited_));
      }
    }
  }

  Task<> keep_writing(Replica& replica) {
    while (writes_left_ > 0) {
      co_await replica.ports.sleep(std::chrono::milliseconds(world_.below(60)), unlimited_);
      if (writes_left_ == 0) {
        break;
      }
      --writes_left_;
      ++writing_;
      const std::shared_ptr<void> done(nullptr, [this](void* /*nothing*/) { --writing_; });
      Lease lease(replica.journal);
      const bool acknowledged = co_await attempt(write(replica, lease));
      ++(acknowledged ? report_.writes_acknowledged : report_.writes_failed);
      co_await lease.release();
    }
  }

  // The rules put a row by its version, in a way that changes now and then. A rebuild then moves every row.
  Place home_of(int version) const {
    return ((static_cast<std::size_t>(version) % places_in_use_) + rules_) % kSimulatedPlaces;
  }

  Task<> write(Replica& replica, Lease& lease) {
    const bool rebuilds = world_.below(6) == 0;
    co_await lease.acquire(everywhere_, rebuilds, unlimited_);
    co_await lease.conclude_transactions(replica.ports);
    replica.ports.is_rebuilding = rebuilds;
    rules_ += rebuilds ? 1 : 0;
    std::vector<std::string> ids;
    for (std::size_t id = 0; id < kSimulatedIds; ++id) {
      if (rebuilds || world_.below(2) == 0) {
        ids.push_back(std::to_string(id));
      }
    }
    Changeset batch = co_await lease.look_up(replica.ports, ids, std::nullopt);
    // A DELETE looks only where it has found its rows.
    const bool deletes = !rebuilds && world_.below(4) == 0;
    if (deletes) {
      const std::optional<Places> where = places_holding(batch);
      batch = co_await lease.look_up(replica.ports, ids, where);
    }
    const bool moves_nothing = world_.below(2) == 0;
    std::vector<History::Write*>& writes = batches_.emplace_back();
    for (Edit& edit : batch.edits) {
      const std::size_t id = std::stoul(edit.id);
      if (rebuilds) {
        for (const Copy& copy : edit.before()) {
          edit.after.push_back({home_of(version_of(copy.row)), copy.row});
        }
        continue;
      }
      const int version = deletes ? 0 : ++versions_;
      if (version != 0) {
        const bool stays = moves_nothing && !edit.before().empty();
        edit.after.push_back(
            {stays ? edit.before().front().place : home_of(version), row_of_version(id, version)});
      }
      writes.push_back(&history_.of(id).emplace_back(History::Write{version, world_.now(), {}}));
    }
    const bool last = world_.below(2) == 0;
    co_await lease.apply(replica.ports, std::move(batch), last);
    for (History::Write* done : writes) {
      done->acknowledged = world_.now();
    }
  }

  Task<> keep_reading(Replica& replica) {
    for (;;) {
      co_await replica.ports.sleep(std::chrono::milliseconds(calm_ ? 400 : world_.below(80)), unlimited_);
      co_await attempt(read(replica));
    }
  }

  Task<> catch_up(Replica& replica) {
    const bool trusts_view = world_.flaw == Flaw::ReadersIgnoreNotice
                                 ? world_.now() < replica.journal.view()->read_at + World::kLease
                                 : replica.journal.is_current_for(everywhere_);
    if (!trusts_view) {
      co_await replica.journal.sync(unlimited_);
    }
  }

  // As StableRead does it, with a page for each collection.
  Task<> read(Replica& replica) {
    const auto began = world_.now();
    co_await catch_up(replica);
    JournalFeed::Subscription changes(replica.journal.feed(), everywhere_);
    PinnedRead pins([](const Copy& copy) { return copy.row; });
    Rows given;
    for (const Place place : everywhere_.list()) {
      // A slow client holds a stream up.
      co_await replica.ports.sleep(std::chrono::milliseconds(world_.below(4) == 0 ? world_.below(300) : 0),
                                   unlimited_);
      const RowStore::Ids page_of = {{place, {"0", "1", "2", "3", "4"}}};
      const Copies page = co_await replica.ports.read(page_of, Fields::all());
      co_await catch_up(replica);
      const auto entries = changes.take();
      if (!entries) {
        co_return;
      }
      for (const OpenedEntry& opened : *entries) {
        if (world_.flaw != Flaw::ReadersIgnorePins &&
            !(world_.flaw == Flaw::ReadersIgnoreNewRows && opened.adds_only)) {
          pins.learn(opened);
        }
      }
      for (const Copy& copy : page) {
        const PinnedRead::Verdict verdict = pins.judge(copy.row.id, place);
        if (verdict != PinnedRead::Verdict::Drop) {
          given.push_back(verdict == PinnedRead::Verdict::Give ? copy.row
                                                               : pins.take_pinned(copy.row.id, place));
        }
      }
    }
    Rows rest = pins.take_all_pinned();
    append(given, rest);
    check(given, began, "a read");
    ++report_.reads;
  }

  bool has_two_stores() const {
    return std::ranges::count(std::views::values(world_.transactional_stores), "b") > 0;
  }

  bool lacks_its_commit(int version) const {
    const auto is_uncommitted = [&](const History::Write* write) {
      const auto receipt = world_.receipts.find(write->version);
      return receipt != world_.receipts.end() && !world_.commits.at(receipt->second);
    };
    return std::ranges::any_of(batches_, [&](const std::vector<History::Write*>& writes) {
      return std::ranges::count(writes, version, &History::Write::version) > 0 &&
             std::ranges::any_of(writes, is_uncommitted);
    });
  }

  void check(const Rows& rows, Clock::time_point began, std::string_view what) {
    std::array<int, kSimulatedIds> versions{};
    for (const Row& row : rows) {
      const std::size_t id = std::stoul(row.id);
      if (std::exchange(versions.at(id), version_of(row)) != 0) {
        fault(fmt::format("{} has row {} twice", what, id));
      }
      if (!has_two_stores() && lacks_its_commit(version_of(row))) {
        fault(fmt::format("{} has row {} from a batch that was not committed", what, id));
      }
      if (!is_copy_of(row, row_of_version(id, version_of(row)))) {
        fault(fmt::format("{} has row {} as no one wrote it: {}", what, id, row.metadata.to_json()));
      }
    }
    for (std::size_t id = 0; id < kSimulatedIds; ++id) {
      if (!history_.allows(id, versions.at(id), began)) {
        fault(fmt::format("{} has version {} of row {}, which had been replaced", what, versions.at(id), id));
      }
    }
  }

  void check_collections() {
    if (!is_at_rest()) {
      fault("the journal never came to rest");
    }
    // Pins can hide these from a reader for a moment, but nothing may undo them.
    for (History::Write* write : by_application_) {
      write->acknowledged = write->began;
    }
    Rows stored;
    for (const auto& [place, collection] : world_.collections) {
      for (const auto& [id, row] : collection) {
        stored.push_back(row);
      }
    }
    expect_whole_batches(stored);
    check(stored, world_.now(), "the store");
  }

  // If one row of a batch that failed has been stored, all have, unless it took two commits.
  void expect_whole_batches(const Rows& stored) {
    if (has_two_stores()) {
      return;
    }
    const auto is_stored = [&](const History::Write* write) {
      return std::ranges::count(stored, write->version, version_of) > 0;
    };
    for (const auto& writes : batches_) {
      const bool was_made = std::ranges::any_of(writes, is_stored);
      for (History::Write* write : writes) {
        write->acknowledged = was_made ? write->began : write->acknowledged;
      }
    }
  }

  World world_;
  std::size_t replica_count_;
  const Places everywhere_{{0, 1, 2}};
  const Budget unlimited_;
  std::list<Replica> replicas_;
  History history_;
  std::vector<History::Write*> by_application_;
  std::list<std::vector<History::Write*>> batches_;
  SimulationReport report_;
  std::size_t writes_left_ = 10;
  std::size_t writing_ = 0;
  std::size_t rules_ = 0;
  std::size_t places_in_use_ = 0;
  int versions_ = 0;
  bool calm_ = false;
  bool ended_ = false;
};

}  // namespace

SimulationReport simulate_writes(std::uint64_t seed, Flaw flaw) {
  return Simulation(seed, flaw).run();
}

}  // namespace csqld::testing
