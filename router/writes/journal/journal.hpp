#pragma once

#include "router/io/gate.hpp"
#include "router/writes/journal/ports.hpp"
#include "router/writes/journal/view.hpp"

namespace csqld {

// One daemon's end of the journal: it reads the newest state, commits the next, and ends the claims of
// daemons that have died. Safe to share between loops.
class Journal {
 public:
  struct Writes {
    std::vector<EntryPtr> entries;
    bool has_gap = false;        // any row may have been written
    bool has_strangers = false;  // another process with this state folder has written, perhaps elsewhere
  };

  struct Options {
    std::string instance;  // unique to this run of this daemon
    bool shared = false;   // other daemons answer queries from the same collections
    Clock::duration lease{};
    Clock::duration settle{};  // how late a request may reach its store
    // Is awaited before rows are written or read by these entries.
    std::function<Task<>(const Writes&)> on_written;
  };

  // Changes the state, or returns false to leave it. It may be called again, with a newer one.
  using Transition = std::function<bool(JournalState&)>;

  Journal(JournalStore& store, Timekeeper& clock, Options options)
      : store_(store), clock_(clock), options_(std::move(options)) {}

  const Options& options() const { return options_; }
  Timekeeper& clock() const { return clock_; }
  JournalFeed& feed() { return feed_; }
  const JournalFeed& feed() const { return feed_; }
  std::shared_ptr<const JournalView> view() const { return feed_.view(); }

  // Afterwards the view has all that anyone had acted on before the call.
  Task<> sync(const Budget& budget);
  // The same for what concerns readers of these collections, which mostly takes no call.
  bool is_current_for(const Places& places) const;
  // Whether the view has an open entry of another daemon's, which may have closed it since.
  bool has_others_entries(const Places& places) const;
  // False from a failure to read it until the next success.
  bool is_in_reach() const { return in_reach_; }
  // Whether a state or an open entry has been found damaged, so that an unfinished write may be forgotten.
  bool was_damaged() const { return damaged_; }

  // If this throws, the transition may have been made, or may yet be, unless another is committed first.
  Task<> commit(const Transition& transition, const Budget& budget);
  // Stores an entry for a transition to open, and gives its name.
  Task<std::string> store_entry(EntryPtr entry);
  // Null if it is missing or damaged.
  Task<EntryPtr> stored_entry(const std::string& name);
  void report_damaged_entry(const std::string& name);
  // Replaces a table's shared state, if that is still the one stored under `expected`. Gives its new
  // name, or none.
  Task<std::optional<std::string>> replace_table(const std::string& table, const std::string& expected,
                                                 const std::string& text, const Budget& budget);

  // Keeps this daemon's claims alive, and clears away what others have left. It is due four times a lease.
  Task<> tick(const Budget& budget);
  Task<> remove_unused(const Budget& budget);

  std::string unique_name();
  // A claim of this daemon's is kept alive from the one call to the other.
  void adopt_claim(const std::string& name);
  void forget_claim(const std::string& name);

  // How long a daemon may be silent before its claims are ended.
  Clock::duration patience() const { return 5 * options_.lease; }
  // For how long, at least, the entry has had its present doubts.
  Clock::duration age_of(const JournalState::Entry& entry) const;
  // For how long every replica has been able to see the notice.
  Clock::duration age_of(const JournalState::Notice& notice) const;

 private:
  using Since = std::map<std::string, Clock::time_point>;

  Task<JournalStore::Log> read_newest(const Budget& budget);
  Task<bool> load_stored(JournalView& next, const Budget& budget);
  Task<> announce(std::shared_ptr<const JournalView> next, bool went_back, const Budget& budget);
  Task<bool> try_commit(JournalState next, const Budget& budget);
  Task<EntryPtr> load_entry(const std::string& name, const Budget& budget);
  void note_sightings(const JournalState& state, bool signalled);
  Clock::duration age_of(const std::string& sighting) const;
  bool tend_claims(JournalState& state, const std::set<std::string>& ended) const;
  bool tidy(JournalState& state) const;
  Task<> sweep(const Budget& budget);

  JournalStore& store_;
  Timekeeper& clock_;
  Options options_;
  JournalFeed feed_;
  std::atomic<std::uint64_t> names_ = 0;
  std::atomic<bool> in_reach_ = true;
  std::atomic<bool> damaged_ = false;

  Gate turn_;  // one read or commit at a time; it guards the next four
  std::string last_signal_;
  Clock::time_point log_read_at_;
  bool state_is_damaged_ = false;
  std::set<std::string> unreadable_;  // open entries

  mutable std::mutex mutex_;
  Since first_seen_;
  Since notices_last_used_;
  std::set<std::string> own_claims_;
  std::map<std::string, std::weak_ptr<const JournalEntry>> own_entries_;
  std::vector<std::string> unused_;
  std::optional<Clock::time_point> swept_at_;
  std::set<std::string> unused_at_last_sweep_;
};

}  // namespace csqld
