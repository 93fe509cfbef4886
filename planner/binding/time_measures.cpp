#include "planner/binding/time_measures.hpp"

#include <algorithm>

#include "parser/functions/functions.hpp"

namespace csqld {
namespace {

Column result_of(std::string_view name, std::vector<Column> arguments) {
  return column_of(
      {.type = Expression::Type::Call, .function = &function_named(name), .arguments = std::move(arguments)});
}

}  // namespace

Column as_it_is(const Column& column) {
  return column;
}

Column instant_of(const Column& time) {
  return result_of("epoch", {time});
}

Column stored_time(const Column& time) {
  return result_of("as_stored_time", {time});
}

// Without its Z, a whole second comes before its fractions.
Column sortable_time(const Column& time) {
  return result_of("coalesce", {result_of("rtrim", {stored_time(time), constant_column("Z")}), time});
}

void respell_times(Expression& expression) {
  if (std::ranges::count(expression.arguments, ValueType::StoredTime, &Column::type) == 0 ||
      column_of(expression).type != ValueType::StoredTime) {
    return;
  }
  for (Column& argument : expression.arguments) {
    if (argument.constant() != nullptr && argument.type == ValueType::Text) {
      argument = constant_column(*stored_time(argument).constant());
    }
  }
}

}  // namespace csqld
