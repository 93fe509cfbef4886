#pragma once

#include <cstdint>
#include <string>

#include "server/cli/client/text_input.hpp"

namespace csqld::client {

enum class CellType : std::uint8_t { Text, Number, Boolean, List };

std::string_view name_of(CellType type);

// What is known of a file's numbers before they are read.
struct NumberStyle {
  char decimal_mark = '.';
  bool is_stated = false;        // by the user, so nothing is in doubt
  bool point_may_group = false;  // as where commas are not the delimiter because they are the decimal mark
};

// The cell as JSON, or nothing if it is not of that type.
std::optional<std::string> cell_as_json(std::string_view cell, CellType type, char decimal_mark);

// Sees every filled cell of one column, and then gives them all one type.
class ColumnSurvey {
 public:
  ColumnSurvey(std::string name, NumberStyle style) : name_(std::move(name)), style_(style) {}

  void see(std::string_view cell, std::size_t line);

  // Throws a Failure where a guess could change a value, and warns where text hides among numbers.
  CellType decide(const TextInput& input) const;
  // For a column that the user says holds numbers.
  void require_plain_numbers(const TextInput& input) const;

 private:
  struct Tally {
    std::size_t count = 0;
    std::size_t first_line = 0;
    std::string first_cell;
  };

  Tally& tally_for(std::string_view cell);
  Tally& tally_for_other_than_number(std::string_view cell);

  std::string name_;
  NumberStyle style_;
  std::size_t cells_ = 0;
  Tally numbers_;
  Tally doubtful_;  // 1,5 or 1,234
  Tally dotted_;    // 1.234, which a 1.5 in the same column settles
  Tally codes_;
  Tally placeholders_;  // N/A
  Tally booleans_;
  Tally lists_;
  Tally words_;
  bool has_sure_point_ = false;
};

}  // namespace csqld::client
