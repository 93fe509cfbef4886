#pragma once

#include "router/backends/backend.hpp"
#include "router/writes/journal/entry.hpp"
#include "router/writes/journal/state.hpp"

// All that the write protocol knows of the world. The daemon gives it stores and the real clock, and the
// tests a simulation. Failures are thrown as Errors.
namespace csqld {

class Timekeeper {
 public:
  virtual ~Timekeeper() = default;

  virtual Clock::time_point now() const = 0;
  // Other daemons can make sense of this one, but it may be wrong, or jump.
  virtual std::chrono::milliseconds since_1970() const = 0;
  // Throws if the budget runs out first.
  virtual Task<> sleep(Clock::duration time, const Budget& budget) = 0;
};

class JournalStore {
 public:
  // The committed states by number. One that is damaged is null.
  using Log = std::map<std::uint64_t, std::shared_ptr<const JournalState>>;

  virtual ~JournalStore() = default;

  // A mark that changes with each call of signal(), and is cheaper to read than the log. Empty if the store
  // keeps none.
  virtual Task<std::string> last_signal(const Budget& budget) = 0;
  virtual Task<> signal(const Budget& budget) = 0;

  virtual Task<Log> read_from(std::uint64_t number, const Budget& budget) = 0;
  // Does nothing if the state's number is taken.
  virtual Task<> append(const JournalState& state, const Budget& budget) = 0;
  virtual Task<> trim_below(std::uint64_t number, const Budget& budget) = 0;

  virtual Task<> put_entry(const std::string& name, const EntryPtr& entry, const Budget& budget) = 0;
  // Null if it is missing or damaged.
  virtual Task<EntryPtr> get_entry(const std::string& name, const Budget& budget) = 0;
  virtual Task<> put_text(const std::string& name, const std::string& text, const Budget& budget) = 0;
  virtual Task<std::optional<std::string>> get_text(const std::string& name, const Budget& budget) = 0;
  virtual Task<std::vector<std::string>> stored_names(const Budget& budget) = 0;
  virtual Task<> remove(const std::vector<std::string>& names, const Budget& budget) = 0;

  // True only if the daemon is known to have ended.
  virtual Task<bool> has_ended(const std::string& instance) = 0;
};

// The collections. Each call works on all of its places at once.
class RowStore {
 public:
  using Ids = std::map<Place, std::vector<std::string>>;
  using Changes = std::map<Place, std::vector<RowChange>>;
  // A transaction that lacks only its commit. It is given up if this is dropped.
  struct Pending {
    std::string receipt;  // by which its store can be asked what became of it
    std::function<Task<>()> commit;
  };

  virtual ~RowStore() = default;

  // Those that have not been dropped. Throws if there is no telling.
  virtual Places existing(const Places& places) const = 0;
  virtual bool is_sealed(Place place) const = 0;
  // Names the store in whose transactions the collection is changed. Empty if that has none.
  virtual std::string transactional_store(Place place) const = 0;
  bool has_transactions(Place place) const { return !transactional_store(place).empty(); }
  // These tell a collection that has gone, or been replaced, from one that is only in another daemon's
  // config.
  virtual JournalState::Origins origins_of(const Places& /*places*/) const { return {}; }
  virtual bool has_backend_of(const JournalState::Origin& /*origin*/) const { return true; }
  // The collection that has taken its place among those that were written together, if one has.
  virtual std::optional<Place> successor_of(Place /*place*/, const JournalState::Origin& /*origin*/,
                                            const Places& /*written*/) const {
    return std::nullopt;
  }
  virtual std::optional<std::string> refusal_to_store(Place /*place*/, const Row& /*row*/) const {
    return std::nullopt;
  }
  // Whether deleting one of its rows can change rows of another table.
  virtual bool cascades(Place /*place*/) const { return false; }

  // The rows there with one of the ids, whole. It need not look where the rules allow no such id.
  virtual Task<Copies> find(const Places& places, const std::vector<std::string>& ids) = 0;
  virtual Task<Copies> read(const Ids& ids, Fields fields) = 0;

  // These are for collections without transactions.
  virtual Task<> upsert(const Changes& upserts, WriteGuard& guard) = 0;
  virtual Task<> remove(const Ids& ids, WriteGuard& guard) = 0;

  // Does all of one store's transaction but its commit. The guard must outlive that.
  virtual Task<Pending> prepare(const Changes& changes, WriteGuard& guard) = 0;
  // Until each transaction that any daemon has prepared there has ended.
  virtual Task<> wait_for_transactions(Place place) = 0;
  // Of one that has ended. Nothing if the store cannot be sure.
  virtual Task<std::optional<bool>> was_committed(const std::string& store, const std::string& receipt) = 0;
};

// Gives the store for a scope, as it is now.
using OpenRows = std::function<std::unique_ptr<RowStore>(const Places&)>;

}  // namespace csqld
