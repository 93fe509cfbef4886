#include "server/cli/client/load/column_survey.hpp"

#include <fmt/core.h>
#include <re2/re2.h>

#include <algorithm>
#include <array>

#include "parser/base/text.hpp"
#include "parser/functions/calendar.hpp"
#include "parser/values/value_text.hpp"
#include "router/io/json_reader.hpp"
#include "server/cli/client/load/number_text.hpp"
#include "server/cli/client/load/python_literal.hpp"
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
    return python_literal_as_json(cell);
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
  static const RE2 kLikeADate(
      R"(\d\d?[-/.](\d\d?|[^-/. 0-9]{3,9})[-/.]\d\d(\d\d)?( .*)?|\d\d?\.? [^ 0-9]{3,10} (19|20)\d\d|)"
      R"((?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?[- ](19|20)\d\d)");
  return RE2::FullMatch({cell.data(), cell.size()}, kLikeADate)
             ? "dates compare in order only when written as 2024-01-31"
             : std::string_view();
}

}  // namespace

std::string_view name_of(CellType type) {
  constexpr std::array<std::string_view, 5> kNames = {"text", "number", "boolean", "list", "date"};
  return kNames.at(static_cast<std::size_t>(type));
}

std::optional<std::string> cell_as_json(std::string_view cell, const CellFormat& format) {
  const std::string_view bare = trim(cell);
  if (format.type == CellType::Number) {
    auto number = read_number_text(bare, format.decimal_mark);
    return number ? std::optional(std::move(number->json)) : std::nullopt;
  }
  if (format.type == CellType::Boolean) {
    const bool is_boolean = equals_ignoring_case(bare, "true") || equals_ignoring_case(bare, "false");
    return is_boolean ? std::optional(ascii_lower(bare)) : std::nullopt;
  }
  if (format.type == CellType::Date) {
    const auto date = read_date_text(bare, format.date_order);
    return date ? std::optional(to_json(*date)) : std::nullopt;
  }
  return format.type == CellType::List ? list_as_json(bare) : to_json(cell);
}

void ColumnSurvey::see(std::string_view cell, std::size_t line) {
  ++cells_;
  Tally& tally = tally_for(trim(cell));
  if (tally.count++ == 0) {
    tally.first_line = line;
    tally.first_cell = cell;
  }
}

ColumnSurvey::Tally& ColumnSurvey::Readings::tally_for(const std::optional<std::string>& first,
                                                       const std::optional<std::string>& second) {
  if (first && second) {
    return first == second ? alike : either;
  }
  return first ? only_first : only_second;
}

ColumnSurvey::Tally& ColumnSurvey::tally_for(std::string_view cell) {
  const auto with_point = read_number_text(cell, '.');
  const auto with_comma = read_number_text(cell, ',');
  if (!with_point && !with_comma) {
    return tally_for_other_than_number(cell);
  }
  const NumberText& number = with_point ? *with_point : with_comma.value();
  static const RE2 kAddress(R"(((25[0-5]|2[0-4]\d|1?\d?\d)\.){3}(25[0-5]|2[0-4]\d|1?\d?\d))");
  if (number.is_code || (number.is_grouped && RE2::FullMatch({cell.data(), cell.size()}, kAddress))) {
    return codes_;
  }
  if (with_point && with_comma && with_point->is_grouped) {
    return grouped_;
  }
  if (!with_point && style_.is_comma_separated && !number.is_grouped) {
    return listed_;
  }
  const auto json_of = [](const std::optional<NumberText>& read) {
    return read ? std::optional(read->json) : std::nullopt;
  };
  return numbers_.tally_for(json_of(with_point), json_of(with_comma));
}

ColumnSurvey::Tally& ColumnSurvey::tally_for_other_than_number(std::string_view cell) {
  if (stands_for_no_number(cell)) {
    return placeholders_;
  }
  if (cell_as_json(cell, {CellType::Boolean})) {
    return booleans_;
  }
  if (parse_moment(cell)) {
    return iso_dates_;
  }
  const auto day_first = read_date_text(cell, DateOrder::DayFirst);
  const auto month_first = read_date_text(cell, DateOrder::MonthFirst);
  if (day_first || month_first) {
    return dates_.tally_for(day_first, month_first);
  }
  return list_as_json(cell) ? lists_ : words_;
}

void ColumnSurvey::refuse(const TextInput& input, const Tally& tally, std::string_view problem) const {
  input.fail(tally.first_line,
             fmt::format("{} in the column {} {}, or keep the column as text with --text {}",
                         cited(tally.first_cell), cited(name_), problem, cited(name_)));
}

void ColumnSurvey::tell_how_stored(const TextInput& input, const Tally& sample,
                                   const CellFormat& format) const {
  tell("note",
       input.about_line(
           sample.first_line,
           fmt::format("the column {0} holds {3}s, so {1} is stored as {2}; --text {0} keeps them as written",
                       cited(name_), cited(sample.first_cell),
                       cell_as_json(sample.first_cell, format).value(), name_of(format.type))));
}

CellFormat ColumnSurvey::number_format(const TextInput& input) const {
  const Tally& with_point = numbers_.only_first;
  const Tally& with_comma = numbers_.only_second ? numbers_.only_second : listed_;
  if (style_.decimal_mark) {
    if (const Tally& other = style_.decimal_mark == '.' ? with_comma : with_point) {
      refuse(input, other, "does not suit --decimal; mend it");
    }
    return {CellType::Number, *style_.decimal_mark};
  }
  if (with_point && with_comma) {
    refuse(input, with_comma,
           fmt::format("has another decimal mark than {} on line {}; mend it", cited(with_point.first_cell),
                       with_point.first_line));
  }
  // Where commas part the cells, 1.234 is no thousand.
  const std::array doubts = {&listed_, &grouped_, style_.is_comma_separated ? &listed_ : &numbers_.either};
  for (const Tally* doubt : doubts) {
    if (*doubt && !with_point && !numbers_.only_second) {
      refuse(input, *doubt, "depends on the decimal mark; give --decimal comma or --decimal point");
    }
  }
  const CellFormat format{CellType::Number, with_comma ? ',' : '.'};
  // Its marks alone have settled it, and a list such as 101,102,103 has the same.
  if (const Tally& decisive = with_comma ? with_comma : with_point;
      decisive && read_number_text(decisive.first_cell, format.decimal_mark).value().is_grouped) {
    tell_how_stored(input, decisive, format);
  }
  return format;
}

CellFormat ColumnSurvey::date_format(const TextInput& input) const {
  const Tally& day_first = dates_.only_first;
  const Tally& month_first = dates_.only_second;
  if (day_first && month_first) {
    refuse(input, month_first,
           fmt::format("has its month first, but {} on line {} its day; mend it", cited(day_first.first_cell),
                       day_first.first_line));
  }
  if (const Tally& other = style_.date_order == DateOrder::DayFirst ? month_first : day_first;
      other && style_.date_order) {
    refuse(input, other, "does not suit --dates; mend it");
  }
  if (dates_.either && !style_.date_order && !day_first && !month_first) {
    refuse(input, dates_.either,
           "can be two dates; give --dates dmy if the day is first or --dates mdy if the month is");
  }
  const CellFormat format{
      .type = CellType::Date,
      .date_order = style_.date_order.value_or(month_first ? DateOrder::MonthFirst : DateOrder::DayFirst)};
  const Tally& sample =
      *std::ranges::max({&day_first, &month_first, &dates_.either, &dates_.alike}, {}, &Tally::count);
  tell_how_stored(input, sample, format);
  return format;
}

void ColumnSurvey::warn_of_surprise(const TextInput& input) const {
  if (const std::string_view surprise = surprise_in(words_.first_cell); !surprise.empty()) {
    tell("warning",
         input.about_line(words_.first_line, fmt::format("{} in the column {} stays text; {}",
                                                         cited(words_.first_cell), cited(name_), surprise)));
  }
}

CellFormat ColumnSurvey::decide(const TextInput& input) const {
  const std::size_t values = cells_ - placeholders_.count;
  if (values == 0 || codes_) {
    return {};
  }
  for (const auto& [type, count] :
       {std::pair(CellType::Number, numbers_.count() + grouped_.count + listed_.count),
        std::pair(CellType::Boolean, booleans_.count), std::pair(CellType::List, lists_.count),
        std::pair(CellType::Date, dates_.count() == 0 ? 0 : dates_.count() + iso_dates_.count)}) {
    if (count == values && placeholders_) {
      input.fail(
          placeholders_.first_line,
          fmt::format("the column {0} holds {1}s, but also {2}; leave such cells out with --null={2}, or "
                      "keep the column as text with --text {0}",
                      cited(name_), name_of(type), cited(placeholders_.first_cell)));
    }
    if (count == values && type == CellType::Number) {
      return number_format(input);
    }
    if (count == values) {
      return type == CellType::Date ? date_format(input) : CellFormat{type};
    }
    if (2 * count >= values && words_) {
      tell("warning", input.about_line(words_.first_line,
                                       fmt::format("{} is not a {}, so the whole column {} is text",
                                                   cited(words_.first_cell), name_of(type), cited(name_))));
      return {};
    }
  }
  warn_of_surprise(input);
  return {};
}

}  // namespace csqld::client
