// The part of ExpressionBinder for functions, operators and casts.
#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "parser/base/text.hpp"
#include "parser/values/value_text.hpp"
#include "planner/binding/expression_binder.hpp"

namespace csqld {
namespace {

bool is_time(const Column& column) {
  return column.type == ValueType::Time;
}

bool looks_like_a_date(const syntax::Expression& written) {
  const auto is_difference = [](const syntax::Expression& part) {
    return part.type == syntax::Expression::Type::Call && part.name.front() == "-" &&
           part.operands.size() == 2;
  };
  const auto is_between = [](const syntax::Expression& part, int least, int most) {
    return part.value.is_integer() && part.value.integer() >= least && part.value.integer() <= most;
  };
  return is_difference(written) && is_difference(written.operands[0]) &&
         is_between(written.operands[0].operands[0], 1900, 2100) &&
         is_between(written.operands[0].operands[1], 1, 12) && is_between(written.operands[1], 1, 31);
}

// For names from other dialects.
std::string_view instead_of_function(std::string_view name) {
  static constexpr std::array<std::pair<std::string_view, std::string_view>, 10> kAdvice = {{
      {"string_agg array_agg group_concat list median mode stddev",
       "the aggregates are COUNT, MIN, MAX, SUM and AVG; for a few rows of each group, write LIMIT n BY key"},
      {"unnest", "to test for an element, write tags HAS 'x'; to take one, tags[1]"},
      {"to_tsvector to_tsquery plainto_tsquery websearch_to_tsquery ts_rank match",
       "write USING KEYWORDS ('words'), or document CONTAINS 'word'"},
      {"cosine_distance cosine_similarity l2_distance array_distance array_cosine_similarity similarity "
       "distance",
       "write USING EMBEDDING (VECTOR [...]), and use the column distance"},
      {"json_extract json_extract_string json_value", "write metadata.key, or metadata['key']"},
      {"year month day hour strftime to_char date_format",
       "write EXTRACT(year FROM x), or date_trunc('month', x)"},
      {"date_add date_sub dateadd datediff date_diff datetime",
       "write x + INTERVAL '2 days', or x::DATE - y::DATE"},
      {"if iif", "write CASE WHEN condition THEN x ELSE y END"},
      {"any all array_contains list_contains contains", "write x IN :list, tags HAS x, or text CONTAINS x"},
      {"regexp_matches regexp_like", "write x REGEX 'pattern'"},
  }};
  for (const auto& [names, advice] : kAdvice) {
    if (std::ranges::count(split(names, ' '), name) > 0) {
      return advice;
    }
  }
  return {};
}

[[noreturn]] void refuse_function(const syntax::Expression& call) {
  const std::string name = abbreviate(call.name.front());
  if (const std::string_view advice = instead_of_function(ascii_lower(name)); !advice.empty()) {
    refuse(call.offset, fmt::format("the function {} is not supported; {}", name, advice));
  }
  const std::string hint = name.find('-') == std::string::npos
                               ? did_you_mean(name, function_names())
                               : "; a hyphen is part of a name, so put blanks around a minus";
  refuse(call.offset,
         fmt::format("there is no function {}{}", name, hint.empty() ? "; SHOW FUNCTIONS lists them" : hint));
}

// A unit or a regular expression that is wrong should not wait for a row to be found out.
void try_constants(const Function& function, const std::vector<Column>& arguments, std::size_t offset) {
  const bool unit_comes_first = function.parameters == "sd";
  if ((!unit_comes_first && function.name != "regexp_extract") ||
      arguments[unit_comes_first ? 0 : 1].constant() == nullptr) {
    return;
  }
  std::vector<Column> sample = arguments;
  sample[unit_comes_first ? 1 : 0] = constant_column("");
  column_of({.type = Expression::Type::Call,
             .function = &function,
             .arguments = std::move(sample),
             .offset = offset});
}

const Function* cast_to(std::string_view type) {
  static constexpr std::array<std::pair<std::string_view, std::string_view>, 6> kCasts = {{
      {"as_text", "text varchar string char"},
      {"as_integer", "integer int bigint smallint int4 int8 int64"},
      {"as_double", "double float real numeric decimal float4 float8"},
      {"as_boolean", "boolean bool"},
      {"date", "date"},
      {"as_timestamp", "timestamp timestamptz datetime"},
  }};
  for (const auto& [function, types] : kCasts) {
    if (std::ranges::count(split(types, ' '), type) > 0) {
      return &function_named(function);
    }
  }
  return nullptr;
}

}  // namespace

Column ExpressionBinder::function_call(const Written& written) {
  const Function* function = find_function(written.name.front());
  if (function == nullptr) {
    refuse_function(written);
  }
  if (function->aggregate) {
    refuse(written.offset,
           "an aggregate cannot stand in WHERE, ON, GROUP BY or another aggregate; test it in HAVING");
  }
  const std::size_t count = written.operands.size();
  if (count < function->fewest_arguments() || count > function->most_arguments() || written.distinct) {
    refuse(written.offset, fmt::format("{} is written {}", written.name.front(), function->synopsis));
  }
  if (function->apply == nullptr) {
    return constant_column(timestamp_text(binding_.options().now), true);
  }
  std::vector<Column> arguments;
  for (const Written& operand : written.operands) {
    arguments.push_back(value(operand));
    const Value* text = arguments.back().constant();
    if (function->parameter(arguments.size() - 1) == 'd' && text != nullptr && text->is_string() &&
        !parse_moment(text->string())) {
      binding_.keys().warn(fmt::format("{} is not a date such as '2025-06-15', so {} of it is missing{}",
                                       abbreviate(to_sql(*text)), function->name,
                                       *text == Value("now") ? "; write CURRENT_DATE or now()" : ""));
    }
  }
  try_constants(*function, arguments, written.offset);
  return call(*function, std::move(arguments), written.offset);
}

// An interval and how many times to take it, if the expression is one.
std::optional<std::pair<Interval, Column>> ExpressionBinder::interval(const Written& written) {
  if (written.type == Written::Type::Call && written.name.front() == "*") {
    for (const std::size_t side : {0U, 1U}) {
      if (auto scaled = interval(written.operands[side])) {
        scaled->second =
            call(function_named("*"), {scaled->second, value(written.operands[1 - side])}, written.offset);
        return scaled;
      }
    }
  }
  const bool is_cast = written.type == Written::Type::Cast && written.name.front() == "interval";
  if (written.type != Written::Type::Interval && !is_cast) {
    return std::nullopt;
  }
  const Column text = value(written.operands.front());
  const auto parsed = text.constant() != nullptr && text.constant()->is_string()
                          ? parse_interval(text.constant()->string())
                          : std::nullopt;
  if (!parsed) {
    refuse(
        written.offset,
        "an interval is written INTERVAL '2 days', '1 year 6 months' or '90 minutes'; or INTERVAL (n) DAY");
  }
  return std::pair(*parsed, written.operands.size() > 1 ? value(written.operands[1]) : constant_column(1));
}

Column ExpressionBinder::add_interval(Column date, const Interval& interval, Column times,
                                      std::size_t offset) {
  return call(function_named("add_interval"),
              {std::move(date), constant_column(interval.months), constant_column(interval.rest.count()),
               std::move(times)},
              offset);
}

std::optional<Column> ExpressionBinder::with_interval(const Written& written) {
  const bool adds = written.name.front() == "+";
  if (written.operands.size() != 2 || (!adds && written.name.front() != "-")) {
    return std::nullopt;
  }
  if (auto added = interval(written.operands[1])) {
    Column times = adds ? added->second : call(function_named("-"), {added->second}, written.offset);
    return add_interval(value(written.operands[0]), added->first, std::move(times), written.offset);
  }
  auto added = adds ? interval(written.operands[0]) : std::nullopt;
  return added ? std::optional(
                     add_interval(value(written.operands[1]), added->first, added->second, written.offset))
               : std::nullopt;
}

Column ExpressionBinder::operation(const Written& written) {
  if (auto sum = with_interval(written)) {
    return std::move(*sum);
  }
  const std::string& symbol = written.name.front();
  std::vector<Column> operands;
  for (const Written& operand : written.operands) {
    operands.push_back(value(operand));
  }
  if (looks_like_a_date(written)) {
    binding_.keys().warn("a date needs quotes, as in '2025-06-15'; without them it is a subtraction");
  }
  if (symbol == "[]" && operands[1].constant() != nullptr && operands[1].type == ValueType::Text) {
    Column key =
        with_inputs(call(function_named(symbol), std::move(operands), written.offset), std::identity());
    if (!rules_.in_rows) {
      check_key(key, {written.offset});
    }
    return key;
  }
  // A string is a date to + and - only where the query says so, as in x::DATE + 7 or CURRENT_DATE - x.
  if ((symbol == "+" || symbol == "-") && operands.size() == 2 && std::ranges::any_of(operands, is_time)) {
    static constexpr Interval kDay{0, std::chrono::days(1)};
    if (symbol == "+") {
      const std::size_t date = is_time(operands[0]) ? 0 : 1;
      return add_interval(operands[date], kDay, operands[1 - date], written.offset);
    }
    const Value* days = operands[1].constant();
    if (days != nullptr && days->is_number()) {
      return add_interval(operands[0], kDay, constant_column(-days->number()), written.offset);
    }
    return call(function_named("date_minus"), std::move(operands), written.offset);
  }
  return call(function_named(symbol), std::move(operands), written.offset);
}

Column ExpressionBinder::cast(const Written& written) {
  const std::string& type = written.name.front();
  const Function* function = cast_to(type);
  if (function == nullptr) {
    refuse(written.offset,
           fmt::format("there is no type {}; the types are TEXT, INTEGER, DOUBLE, BOOLEAN, DATE and "
                       "TIMESTAMP",
                       abbreviate(type)));
  }
  const Written& operand = written.operands.front();
  Column converted = value(operand);
  if (function->name == "as_integer" && operand.type == Written::Type::Literal && operand.value.is_number()) {
    converted = call(function_named("round"), {std::move(converted)}, written.offset);
  }
  converted = call(*function, {std::move(converted)}, written.offset);
  if ((type == "decimal" || type == "numeric") && written.operands.size() > 1) {
    const Value scale = written.operands.size() > 2 ? written.operands[2].value : 0;
    return call(function_named("round"), {std::move(converted), constant_column(scale)}, written.offset);
  }
  return converted;
}

}  // namespace csqld
