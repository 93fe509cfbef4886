#pragma once

#include <map>
#include <string>
#include <vector>

namespace csqld {

// Work that a daemon has announced, so that readers allow for it.
enum class Activity : std::uint8_t {
  None,
  SealedWrite,  // statistics may be out of date
  MovingWrite,  // that too, and a row may for a moment be in two places, old and new
  Rebuild,      // likewise, but the two are copies
};

// What is stored about a table between runs, and shared between replicas.
struct TableState {
  using Record = std::map<std::string, std::string>;

  std::string layout;                // Layout::definition
  std::vector<std::string> retired;  // left the layout, and may still hold rows
  std::string repartition_reason;    // empty unless the table needs a repartition
  Activity activity = Activity::None;
  std::string heartbeat;  // changes when an activity starts or ends, and while it lasts
  std::string moves;      // changes when an activity that moves rows starts or ends

  std::string replaced_ids;  // see with_replaced_ids()

  bool needs_repartition() const { return !repartition_reason.empty(); }
  bool operator==(const TableState&) const = default;

  // Flat text fields, which a file and a collection's metadata can both hold.
  Record to_record() const;
  // Throws if the record is damaged or of a later format.
  static TableState from_record(const Record& record);
};

// A short text that stands for the ids that writes have moved lately. Two different rows with such an id are
// one row before and after; with any other id they are two rows.
std::string with_replaced_ids(std::string replaced_ids, const std::vector<std::string>& ids);
bool was_replaced(std::string_view replaced_ids, std::string_view id);

}  // namespace csqld
