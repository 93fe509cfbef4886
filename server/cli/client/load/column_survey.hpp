#pragma once

#include <cstdint>
#include <string>

#include "server/cli/client/load/date_text.hpp"
#include "server/cli/client/text_input.hpp"

namespace csqld::client {

enum class CellType : std::uint8_t { Text, Number, Boolean, List, Date };

std::string_view name_of(CellType type);

// How the cells of a column are read.
struct CellFormat {
  CellType type = CellType::Text;
  char decimal_mark = '.';
  DateOrder date_order = DateOrder::DayFirst;
};

// What is known of a file's cells before they are read.
struct FileStyle {
  std::optional<char> decimal_mark;  // these two if the user has stated them
  std::optional<DateOrder> date_order;
  bool is_comma_separated = true;  // otherwise commas may be the decimal mark, and that the reason
};

// The cell as JSON, or nothing if it does not have that format.
std::optional<std::string> cell_as_json(std::string_view cell, const CellFormat& format);

// Sees every filled cell of one column, and then gives them all one format.
class ColumnSurvey {
 public:
  ColumnSurvey(std::string name, FileStyle style) : name_(std::move(name)), style_(style) {}

  void see(std::string_view cell, std::size_t line);

  // Throws a Failure where a guess could change a value, and warns where text hides among numbers.
  CellFormat decide(const TextInput& input) const;
  // For a column that the user says holds numbers.
  CellFormat number_format(const TextInput& input) const;

 private:
  struct Tally {
    std::size_t count = 0;
    std::size_t first_line = 0;
    std::string first_cell;

    explicit operator bool() const { return count > 0; }
  };

  // Cells that have two possible readings.
  struct Readings {
    Tally only_first;
    Tally only_second;
    Tally either;  // and the two differ
    Tally alike;

    Tally& tally_for(const std::optional<std::string>& first, const std::optional<std::string>& second);
    std::size_t count() const { return only_first.count + only_second.count + either.count + alike.count; }
  };

  Tally& tally_for(std::string_view cell);
  Tally& tally_for_other_than_number(std::string_view cell);
  CellFormat date_format(const TextInput& input) const;
  void tell_how_stored(const TextInput& input, const Tally& sample, const CellFormat& format) const;
  void warn_of_surprise(const TextInput& input) const;
  [[noreturn]] void refuse(const TextInput& input, const Tally& tally, std::string_view problem) const;

  std::string name_;
  FileStyle style_;
  std::size_t cells_ = 0;
  Readings numbers_;  // with a point, and with a comma
  Tally grouped_;     // 1,234 if that is a thousand, or 1 234
  Tally listed_;      // 1,5 between commas, which may be a list
  Readings dates_;    // with the day first, and with the month
  Tally iso_dates_;
  Tally codes_;
  Tally placeholders_;  // N/A
  Tally booleans_;
  Tally lists_;
  Tally words_;
};

}  // namespace csqld::client
