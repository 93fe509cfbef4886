#pragma once

#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "router/writes/journal/entry.hpp"

namespace csqld {

// What the writers of a deployment agree on, and the transitions between one such state and the next. It does
// no I/O and knows no time. A state is committed by storing it under the next number, if that is free.
struct JournalState {
  // A wish to write to some collections. It is the lease on them once no earlier claim overlaps it.
  struct Claim {
    std::string name;  // starts with its daemon's instance
    Places scope;
    bool rebuilds = false;
    std::uint64_t beat = 0;  // rises while its daemon lives
  };

  // Of transactions, each by one of the collections that it changes.
  using Receipts = std::map<Place, std::string>;

  // For collections with transactions, the stores in whose transactions they are changed.
  using Stores = std::map<Place, std::string>;

  // Where a collection was when it was written.
  struct Origin {
    std::uint64_t backend = 0;  // a hash of its identity
    std::string name;
  };
  using Origins = std::map<Place, Origin>;

  // A transaction that was to mend moves of which only half had been committed.
  struct Repair {
    Place place = 0;
    std::string receipt;
    std::vector<std::string> ids;
  };

  // A JournalEntry, which is stored under its name.
  struct Entry {
    std::string name;
    std::string claim;            // whose requests may be on their way for it; empty if it is only held
    std::uint64_t serial = 0;     // counts entries, so that a daemon can tell if it has missed one
    bool adds_only = false;       // its rows are new, so only their metadata can be seen half written
    bool in_place = false;        // no row is deleted for it, even if it is undone, so each keeps its turn
    std::uint64_t doubts = 0;     // how often requests for it were left without an answer
    bool is_transaction = false;  // some of its change is a transaction, and that part is never undone
    bool reorders = false;  // though it is one, a reader without its pins could meet a row twice or never
    // From just before a commit that leaves more to do: the name of a stored entry with the new rows.
    std::string outcome;
    Receipts receipts;  // from then too
    Stores stores;      // by which they can be asked, even about a collection that has gone
    std::vector<Repair> repairs_tried;
    Origins origins;
    Places successors;  // those of its tables that have taken the places of others since
    // In ms since 1970, for daemons that were not running then. The journal fills in a zero as it commits.
    std::int64_t opened_at = 0;
    std::int64_t doubted_at = 0;
  };

  // While it stands, readers of these collections look at the journal after each page.
  struct Notice {
    std::string name;
    Places scope;
  };

  // A row as a recent write left it in a sealed collection, by which a restored backup is noticed.
  struct Witness {
    Place place = 0;
    std::string id;
    std::uint64_t fingerprint = 0;
  };

  // Some rows that may each be in several of these collections.
  struct Finding {
    Places homes;
    std::size_t count = 0;
    std::string example;  // one id, as a message shows it

    bool operator==(const Finding&) const = default;
  };

  // Ids that are watched for being there twice. They are those of an entry that is stored, but not open.
  struct Doubles {
    std::string name;
    std::vector<Finding> findings;
  };

  std::uint64_t number = 0;
  std::string author;  // unique to one attempt at a commit
  std::vector<Claim> claims;
  std::vector<Entry> entries;  // oldest first; of two that pin an id, the later counts
  std::vector<Entry> closed;   // kept a while for replicas that have not seen them
  std::uint64_t last_serial = 0;
  std::vector<Notice> notices;
  std::vector<Witness> witnesses;
  std::vector<Doubles> doubles;
  std::map<std::string, std::string> tables;  // the name under which each one's shared state is stored

  // Null if it has ended.
  const Claim* find_claim(std::string_view name) const;
  // The earlier claims that overlap it.
  std::vector<const Claim*> ahead_of(const Claim& claim) const;
  const Notice* notice_covering(const Places& scope) const;
  bool is_claimed(const Places& scope) const;
  // The names of all that is stored beside the state.
  std::set<std::string> stored_names() const;

  // Gives it its serial.
  void open(Entry entry);
  void announce_commit(std::string_view name, const std::string& outcome, const Receipts& receipts);
  void announce_repair(std::string_view name, const Repair& repair);
  // Says that the claim is about to send requests for an entry that was only held.
  void attach(std::string_view name, const std::string& claim);
  // The claim sends no more for its entries, and they are held until someone finds them true.
  void detach(std::string_view claim, bool in_doubt);
  void close(const std::set<std::string>& names);
  // Closes the entry, and opens another in its place in the order.
  void replace(std::string_view name, const Entry& successor);
  // Closes the entry of a change, and forgets the witnesses of its rows. `held` takes its place if it has a
  // name.
  void conclude(const std::string& name, const JournalEntry& rows, const Entry& held);
  // There is no knowing what became of the requests for any entries that it still had.
  void end_claim(const std::string& name);
  void add_witnesses(const std::vector<Witness>& more);
  void add_doubles(const std::optional<Doubles>& more);
};

}  // namespace csqld
