#pragma once

#include "router/upkeep/discovery.hpp"
#include "router/writes/journal/journal.hpp"

// Signs that a table's state and its stores disagree, as they do after one of them is restored from a backup.
namespace csqld {

struct Findings {
  std::string table;
  std::vector<std::string> members;
  std::vector<std::string> filled;    // members that have held rows
  std::vector<std::string> reset;     // members that had, and are now as if new
  std::vector<std::string> refilled;  // collections that were emptied, and hold rows again
  std::vector<std::string> gone;      // emptied ones that were dropped since, or are another table's
  std::string where_to_look;
  bool journal_is_damaged = false;

  void record_in(TableState& state) const;
};

Task<Findings> audit_collections(const Directory& directory, Discovery& discovery, const Journal& journal,
                                 const std::string& table, const TableState& state, const Budget& budget);

// For a table whose state `fate`, such as "was lost". Empty if no collection could hold rows of it.
std::string lost_state_warning(const Catalog& catalog, const Table& table, std::string_view fate);

}  // namespace csqld
