#pragma once

#include "router/backends/row_lines.hpp"
#include "router/upkeep/jobs.hpp"
#include "router/writes/rebuild.hpp"

namespace csqld {

// Everything that changes rows goes through this. Safe to share between loops.
class Writer {
 public:
  using Work = std::function<Task<>(TableLease&)>;

  Writer(Directory& directory, Discovery& discovery, Refresher& refresher, StateManager& state,
         Journal& journal, Jobs& jobs)
      : directory_(directory),
        discovery_(discovery),
        refresher_(refresher),
        state_(state),
        journal_(journal),
        jobs_(jobs) {}

  // Throws unless the caller may write to the table.
  Task<FreshTable> find_writable(const syntax::Placed<std::string>& name, const Access& access,
                                 const Budget& budget);
  // For new rows. In a writable backend, a name that no table has becomes a collection's.
  Task<FreshTable> find_or_create(const syntax::Placed<std::string>& name, const Access& access,
                                  const Budget& budget);
  Task<bool> is_new(const std::string& name, const Access& access, const Budget& budget);

  // Waits for the lease on the table's collections, and does the work with it.
  Task<> with_lease(TableLease::Terms terms, const Work& work);
  // Stores all of the rows or none; see put_rows(). The budget's deadline is for the wait.
  Task<> write(const FreshTable& fresh, std::vector<NumberedRow>& rows, const Access& access,
               const Budget& budget, Clock::time_point end_of_work = Clock::time_point::max());
  // `budget` is for the wait.
  Task<RebuildReport> rebuild(std::string table, std::size_t batch_size, const Budget& budget);

  // Keeps this daemon's writes to the table out while the permit is held. Throws if it is being rebuilt.
  Task<Gate::Permit> lock(const std::string& table, const Budget& budget);

 private:
  bool would_create(const std::string& name, const Access& access) const;
  std::string advice_on_creating(const std::string& name, const Access& access) const;
  Task<Gate::Permit> queue_for(const std::string& table, const Budget& budget);

  Directory& directory_;
  Discovery& discovery_;
  Refresher& refresher_;
  StateManager& state_;
  Journal& journal_;
  Jobs& jobs_;
  Gate queues_;  // one for each table, so that only the first in line has a claim in the journal
};

}  // namespace csqld
