#pragma once

#include <atomic>
#include <list>
#include <mutex>

#include "router/io/task.hpp"
#include "router/writes/journal/entry.hpp"
#include "router/writes/journal/state.hpp"

namespace csqld {

// The journal as one daemon last read it. Immutable.
struct JournalView {
  JournalState state;
  std::map<std::string, EntryPtr> entries;  // the open ones, by name
  // The tables' shared states, by the names under which they are stored. One that is missing is empty.
  std::map<std::string, std::shared_ptr<const std::string>> texts;
  Clock::time_point read_at = Clock::time_point::min();  // nothing newer had been acted on by then

  // The open entries whose scope overlaps this one, newest first.
  std::vector<std::pair<const JournalState::Entry*, EntryPtr>> entries_over(const Places& scope) const;
  // The scope, and those of the entries that overlap it.
  Places closure_of(Places scope) const;
  // Whether readers of these collections must allow for an entry. Until a new row has been read back it may
  // have a list that it inherited, so those that read metadata must allow for new rows too.
  bool pins_rows_in(const Places& places, bool new_rows_too = false) const;
};

// Tells a daemon's readers what the journal says, and what has happened in it since they began. Safe to share
// between threads.
class JournalFeed {
 public:
  // Counts the changes that this daemon has heard of.
  using Position = std::uint64_t;

  // What has happened to an entry since the view before.
  struct News {
    OpenedEntry opened;
    bool is_new = false;  // otherwise it has been closed
  };

  // The entries that one reader must allow for: those that are open, newest first, and then each new one.
  class Subscription {
   public:
    Subscription(JournalFeed& feed, const Places& places);
    Subscription(const Subscription&) = delete;
    Subscription& operator=(const Subscription&) = delete;
    ~Subscription();

    // Nothing if some were lost, as the reader or its daemon fell too far behind.
    std::optional<std::vector<OpenedEntry>> take();

   private:
    friend JournalFeed;
    void add(const OpenedEntry& opened);

    JournalFeed& feed_;
    const Places& places_;
    std::optional<std::vector<OpenedEntry>> waiting_{std::in_place};
    std::size_t bytes_ = 0;
  };

  std::shared_ptr<const JournalView> view() const;
  Position position() const { return position_; }
  // Whether rows there may have been replaced, moved or deleted since then.
  bool rows_changed_since(Position position, const Places& places) const;
  // Whether they may have been written in any way since then, or are being written.
  bool is_written_since(Position position, const Places& places) const;

  // `with_gap` says that there may have been entries that are not in the news.
  void publish(std::shared_ptr<const JournalView> view, const std::vector<News>& news, bool with_gap);

 private:
  using LastChanges = std::unordered_map<Place, Position>;
  bool any_since(const LastChanges& changes, Position position, const Places& places) const;

  mutable std::mutex mutex_;
  std::shared_ptr<const JournalView> view_ = std::make_shared<const JournalView>();
  std::atomic<Position> position_ = 0;
  Position last_gap_ = 0;
  LastChanges last_changed_;
  LastChanges last_written_;
  std::set<Subscription*> subscriptions_;
};

}  // namespace csqld
