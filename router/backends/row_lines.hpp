#pragma once

#include <string_view>
#include <vector>

#include "parser/base/error.hpp"
#include "parser/values/row.hpp"

namespace csqld {

class MemoryCharge;
struct Table;

struct NumberedRow {
  std::size_t line = 0;
  std::size_t offset = 0;  // of the line's start
  Row row;
  bool keeps_uri = true;  // it names none, so it takes that of the row that it replaces
};

// A line that cannot be stored. Its offset is the start of that line.
class RowError : public Error {
 public:
  RowError(const NumberedRow& row, const std::string& problem, ErrorCode code = ErrorCode::InvalidRow)
      : Error(code, "line " + std::to_string(row.line) + ": " + problem, row.offset),
        problem_(problem),
        id_(row.row.id) {}

  const std::string& problem() const { return problem_; }
  const std::string& id() const { return id_; }

 private:
  std::string problem_;
  std::string id_;
};

// Why the entry is not one that every store can hold, if it is not.
std::optional<std::string> why_not_flat(const std::string& key, const Value& value);

// Reads JSON Lines of {"id", "document", "metadata", "embedding", "uri"}, and holds each row to what the
// table can hold; without one, to what every store can. Blank lines are skipped. Throws a RowError. The rows
// are added to `charge`, if there is one.
std::vector<NumberedRow> read_row_lines(std::string_view text, const Table* table = nullptr,
                                        MemoryCharge* charge = nullptr);

}  // namespace csqld
