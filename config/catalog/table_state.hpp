#pragma once

#include <map>
#include <string>
#include <vector>

namespace csqld {

// What is stored about a table between runs, and shared between replicas.
struct TableState {
  using Record = std::map<std::string, std::string>;
  // The format of a shared record of format 1 whose content has gone into the journal.
  static constexpr std::string_view kTakenOver = "1, taken over by 2";

  std::string layout;                // Layout::definition
  std::vector<std::string> retired;  // left the layout, and may still hold rows
  std::string repartition_reason;    // empty unless the table needs a repartition
  // By these a store that was restored from a backup is noticed.
  std::vector<std::string> filled;   // the table's collections that have held rows
  std::vector<std::string> emptied;  // those that were retired, and found empty
  std::string missing_rows;          // see Integrity

  bool needs_repartition() const { return !repartition_reason.empty(); }
  bool operator==(const TableState&) const = default;

  Record to_record() const;
  // Throws if the record is damaged or of a later format.
  static TableState from_record(const Record& record);
  static bool is_of_current_format(const Record& record);
};

}  // namespace csqld
