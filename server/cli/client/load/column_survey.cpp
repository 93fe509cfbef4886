#include "server/cli/client/load/column_survey.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "parser/base/text.hpp"
#include "parser/values/value_text.hpp"
#include "router/io/json_reader.hpp"
#include "server/cli/client/load/number_text.hpp"
#include "server/cli/client/load/row_source.hpp"
#include "server/cli/client/terminal.hpp"

namespace csqld::client {
namespace {

bool stands_for_no_number(std::string_view cell) {
  constexpr std::array<std::string_view, 18> kPlaceholders = {
      "-",    "--", "\u2013", "\u2014", "?",    ".",   "\\n",  "n/a",      "#n/a",
      "n.a.", "na", "nan",    "none",   "null", "inf", "-inf", "infinity", "-infinity"};
  const bool is_formula_error = cell.starts_with('#') && (cell.ends_with('!') || cell.ends_with('?'));
  return is_formula_error || std::ranges::any_of(kPlaceholders, [&](std::string_view word) {
           return equals_ignoring_case(cell, word);
         });
}

std::optional<std::string> list_as_json(std::string_view cell) {
  if (!cell.starts_with('[') || !cell.ends_with(']')) {
    return std::nullopt;
  }
  try {
    return simdjson::minify(JsonDocument(cell).root());
  } catch (const MalformedJson&) {
    return std::nullopt;
  }
}

// Why a cell that is kept as text will not compare as its writer may expect; empty if it will.
std::string_view surprise_in(std::string_view cell) {
  for (const std::string_view unit : {"$", "\u20AC", "\u00A3", "\u00A5", "%"}) {
    if (const std::size_t at = cell.find(unit); at != std::string_view::npos) {
      const std::string rest = std::string(cell).erase(at, unit.size());
      if (read_number_text(trim(rest), '.') || read_number_text(trim(rest), ',')) {
        return "a number with a unit does not compare as a number";
      }
    }
  }
  const auto is_digits = [](std::string_view part) {
    return !part.empty() && part.find_first_not_of("0123456789") == std::string_view::npos;
  };
  for (const char mark : {'/', '.', '-'}) {
    const auto parts = split(cell.substr(0, cell.find(' ')), mark);
    if (parts.size() == 3 && std::ranges::all_of(parts, is_digits) && parts[0].size() <= 2 &&
        parts[1].size() <= 2 && parts[2].size() == 4) {
      return "dates compare in order only when written as 2024-01-31";
    }
  }
  return {};
}

}  // namespace

std::string_view name_of(CellType type) {
  constexpr std::array<std::string_view, 4> kNames = {"text", "number", "boolean", "list"};
  return kNames.at(static_cast<std::size_t>(type));
}

std::optional<std::string> cell_as_json(std::string_view cell, CellType type, char decimal_mark) {
  const std::string_view bare = trim(cell);
  if (type == CellType::Number) {
    auto number = read_number_text(bare, decimal_mark);
    return number ? std::optional(std::move(number->json)) : std::nullopt;
  }
  if (type == CellType::Boolean) {
    const bool is_boolean = equals_ignoring_case(bare, "true") || equals_ignoring_case(bare, "false");
    return is_boolean ? std::optional(ascii_lower(bare)) : std::nullopt;
  }
  return type == CellType::List ? list_as_json(bare) : to_json(cell);
}

void ColumnSurvey::see(std::string_view cell, std::size_t line) {
  ++cells_;
  Tally& tally = tally_for(trim(cell));
  if (tally.count++ == 0) {
    tally.first_line = line;
    tally.first_cell = cell;
  }
}

ColumnSurvey::Tally& ColumnSurvey::tally_for(std::string_view cell) {
  const auto number = read_number_text(cell, style_.decimal_mark);
  const auto otherwise = [&] { return read_number_text(cell, style_.decimal_mark == '.' ? ',' : '.'); };
  if (!number) {
    return otherwise() ? doubtful_ : tally_for_other_than_number(cell);
  }
  if (number->is_code) {
    return codes_;
  }
  if (style_.is_stated) {
    return numbers_;
  }
  if (number->is_grouped) {
    return doubtful_;
  }
  if (style_.point_may_group && cell.find('.') != std::string_view::npos) {
    if (otherwise()) {
      return dotted_;
    }
    has_sure_point_ = true;
  }
  return numbers_;
}

ColumnSurvey::Tally& ColumnSurvey::tally_for_other_than_number(std::string_view cell) {
  if (stands_for_no_number(cell)) {
    return placeholders_;
  }
  if (cell_as_json(cell, CellType::Boolean, style_.decimal_mark)) {
    return booleans_;
  }
  return list_as_json(cell) ? lists_ : words_;
}

void ColumnSurvey::require_plain_numbers(const TextInput& input) const {
  const Tally& doubt = doubtful_.count > 0 || has_sure_point_ ? doubtful_ : dotted_;
  if (doubt.count == 0) {
    return;
  }
  input.fail(
      doubt.first_line,
      fmt::format("{} in the column {} {}, or keep the column as text with --text {}",
                  cited(doubt.first_cell), cited(name_),
                  style_.is_stated ? "does not suit --decimal; mend it"
                                   : "depends on the decimal mark; give --decimal comma or --decimal point",
                  cited(name_)));
}

CellType ColumnSurvey::decide(const TextInput& input) const {
  const std::size_t numeric = numbers_.count + doubtful_.count + dotted_.count;
  const std::size_t values = cells_ - placeholders_.count;
  if (values == 0 || codes_.count > 0) {
    return CellType::Text;
  }
  for (const auto& [type, count] :
       {std::pair(CellType::Number, numeric), std::pair(CellType::Boolean, booleans_.count),
        std::pair(CellType::List, lists_.count)}) {
    if (count == values && placeholders_.count > 0) {
      input.fail(
          placeholders_.first_line,
          fmt::format("the column {0} holds {1}s, but also {2}; leave such cells out with --null={2}, or "
                      "keep the column as text with --text {0}",
                      cited(name_), name_of(type), cited(placeholders_.first_cell)));
    }
    if (count == values) {
      require_plain_numbers(input);
      return type;
    }
    if (2 * count >= values && words_.count > 0) {
      tell("warning", input.about_line(words_.first_line,
                                       fmt::format("{} is not a {}, so the whole column {} is text",
                                                   cited(words_.first_cell), name_of(type), cited(name_))));
    }
  }
  if (const std::string_view surprise = surprise_in(words_.first_cell);
      !surprise.empty() && words_.count == values) {
    tell("warning",
         input.about_line(words_.first_line, fmt::format("{} in the column {} stays text; {}",
                                                         cited(words_.first_cell), cited(name_), surprise)));
  }
  return CellType::Text;
}

}  // namespace csqld::client
