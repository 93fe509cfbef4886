#pragma once

#include <random>

#include "router/io/signal.hpp"
#include "router/writes/journal/ports.hpp"

namespace csqld::testing {

// Ends every task of a replica that has been killed. It is no Error, so the protocol cannot act on it.
struct Killed {};

// Something that the protocol relies on, for a simulation to take away.
enum class Flaw : std::uint8_t {
  None,
  DoubtsGoUnnoticed,    // a request without an answer is taken for one that failed
  NoTimeToSettle,       // entries are closed while late requests are on their way
  LogOverwrites,        // the log has no put-if-absent
  ReadersIgnoreNotice,  // they trust their view for a lease, whatever it shows
  ReadersIgnorePins,
  ReadersIgnoreNewRows,  // so a deleted id can come back elsewhere
  NoReadBack,            // an inherited list is not seen
  NoReplay,
  TransactionsAreNotAwaited,
  OutcomeIsForgotten,  // so a move that was committed is taken for one that was not
  ReceiptsAreIgnored,  // so what the application writes is taken for a sign of the commit
  OldRowsGoUnchecked,  // a transaction overwrites what the application has just written
};

// Collections, a journal's store and a clock, all in memory and driven by one seed. A request takes a random
// time, and may be refused, be lost, lose its answer, or land long after its sender has given up.
class World {
 public:
  static constexpr std::chrono::milliseconds kLease{100};
  static constexpr std::chrono::milliseconds kLatest{1500};

  struct Process {
    bool killed = false;
    std::size_t requests_left = SIZE_MAX;  // it is killed in the midst of the last
  };
  using Collection = std::map<std::string, Row>;

  World(std::uint64_t seed, Flaw planted) : flaw(planted), random_(seed) {}

  Clock::time_point now() const { return now_; }
  std::size_t below(std::size_t bound) { return random_() % bound; }
  Task<> sleep(const Process& process, Clock::duration time);
  // `effect` happens at most once, perhaps after this has thrown. It is `risk` times as likely to fail.
  Task<> request(Process& process, std::function<void()> effect, WriteGuard* guard = nullptr,
                 std::size_t risk = 1);
  // Runs the loop's tasks and the events until `done`, or until there are none.
  void run_until(const std::function<bool()>& done);

  asio::io_context loop;
  const Flaw flaw;
  std::size_t failures_in_100 = 0;
  std::map<Place, Collection> collections;
  JournalStore::Log log;
  std::map<std::string, EntryPtr> entries;
  std::size_t signals = 0;
  std::map<Place, std::string> transactional_stores;
  const std::shared_ptr<void> transactions = std::make_shared<int>();  // each one under way has a copy
  std::map<std::string, bool> commits;                                 // by receipt
  std::map<std::int64_t, std::string> receipts;  // by the versions that they were to store

 private:
  void after(Clock::duration time, std::function<void()> event) {
    events_.emplace(now_ + time, std::move(event));
  }
  Clock::duration latency();

  std::mt19937_64 random_;
  Clock::time_point now_ = Clock::time_point() + std::chrono::hours(1);
  std::multimap<Clock::time_point, std::function<void()>> events_;
};

// One daemon's way into the world.
class SimulatedPorts final : public Timekeeper, public JournalStore, public RowStore {
 public:
  explicit SimulatedPorts(World& world) : world_(world) {}

  Clock::time_point now() const override { return world_.now(); }
  std::chrono::milliseconds since_1970() const override {
    return std::chrono::floor<std::chrono::milliseconds>(now().time_since_epoch());
  }
  Task<> sleep(Clock::duration time, const Budget& /*budget*/) override {
    return world_.sleep(process, time);
  }

  Task<std::string> last_signal(const Budget& budget) override;
  Task<> signal(const Budget& budget) override;
  Task<Log> read_from(std::uint64_t number, const Budget& budget) override;
  Task<> append(const JournalState& state, const Budget& budget) override;
  Task<> trim_below(std::uint64_t number, const Budget& budget) override;
  Task<> put_entry(const std::string& name, const EntryPtr& entry, const Budget& budget) override;
  Task<EntryPtr> get_entry(const std::string& name, const Budget& budget) override;
  Task<> put_text(const std::string& name, const std::string& text, const Budget& budget) override;
  Task<std::optional<std::string>> get_text(const std::string& name, const Budget& budget) override;
  Task<std::vector<std::string>> stored_names(const Budget& budget) override;
  Task<> remove(const std::vector<std::string>& names, const Budget& budget) override;
  Task<bool> has_ended(const std::string& /*instance*/) override { co_return false; }

  Places existing(const Places& places) const override { return places; }
  std::string transactional_store(Place place) const override;
  bool is_sealed(Place /*place*/) const override { return false; }
  Task<Copies> find(const Places& places, const std::vector<std::string>& ids) override;
  Task<Copies> read(const Ids& ids, Fields fields) override;
  Task<> upsert(const Changes& upserts, WriteGuard& guard) override;
  Task<> remove(const Ids& ids, WriteGuard& guard) override;
  Task<Pending> prepare(const Changes& changes, WriteGuard& guard) override;
  Task<> wait_for_transactions(Place place) override;
  Task<std::optional<bool>> was_committed(const std::string& store, const std::string& receipt) override;

  World::Process process;
  bool is_rebuilding = false;  // so its transactions carry rows that others have written

 private:
  template <class T>
  Task<T> ask(std::function<T()> answer);

  World& world_;
};

}  // namespace csqld::testing
