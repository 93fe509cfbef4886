#pragma once

#include "router/writes/journal/lease.hpp"

namespace csqld {

// Decides when the entries that are only held are replayed: at once, then ever more seldom, and a last time
// when no late request can come. It is for one task.
class Replayer {
 public:
  using ListAgain = std::function<Task<>(std::uint64_t backend)>;

  Replayer(Journal& journal, OpenRows open_rows, ListAgain list_again)
      : journal_(journal), open_rows_(std::move(open_rows)), list_again_(std::move(list_again)) {}

  // Replays those that are due. Throws the first failure, after it has done what it could.
  Task<> run(const Budget& budget);
  // As when a replay has put another entry in the place of one.
  bool has_untried_entry() const;

 private:
  struct Prospect {
    bool is_ours = false;
    std::set<std::uint64_t> to_list_again;  // the backends of collections that have gone
  };

  Prospect prospect_of(const JournalView& view, const Places& scope) const;
  bool is_due(const JournalView& view, const JournalState::Entry& listed) const;
  Task<> replay(const Places& scope, const Budget& budget);

  struct Attempt {
    Clock::time_point began;
    bool failed = false;  // or was not for this daemon to make
  };

  Journal& journal_;
  OpenRows open_rows_;
  ListAgain list_again_;
  std::map<std::string, Attempt> last_attempts_;  // by entry
};

}  // namespace csqld
