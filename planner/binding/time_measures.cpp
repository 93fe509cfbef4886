#include "planner/binding/time_measures.hpp"

#include <algorithm>

#include "parser/functions/calendar.hpp"
#include "parser/functions/functions.hpp"

namespace csqld {
namespace {

Column result_of(std::string_view name, std::vector<Column> arguments) {
  return column_of(
      {.type = Expression::Type::Call, .function = &function_named(name), .arguments = std::move(arguments)});
}

}  // namespace

Column instant_of(const Column& time) {
  return result_of("epoch", {time});
}

// Midnight is then spelt as its date, and a whole second comes before its fractions.
Column sortable_time(const Column& time) {
  const Column without_zone = result_of("rtrim", {time, constant_column("Z")});
  const Column shortest =
      result_of("replace", {without_zone, constant_column("T00:00:00"), constant_column("")});
  return result_of("coalesce", {shortest, time});
}

void respell_times(Expression& expression) {
  if (std::ranges::count(expression.arguments, ValueType::StoredTime, &Column::type) == 0 ||
      column_of(expression).type != ValueType::StoredTime) {
    return;
  }
  for (Column& argument : expression.arguments) {
    const Value* literal = argument.constant();
    if (const auto moment =
            literal != nullptr && literal->is_string() ? parse_moment(literal->string()) : std::nullopt) {
      const ValueType type = argument.type;
      argument = constant_column(timestamp_text(moment->in_utc()));
      argument.type = type;
    }
  }
}

}  // namespace csqld
