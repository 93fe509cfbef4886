#include "planner/binding/time_measures.hpp"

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

Column without_zone(const Column& time) {
  return result_of("coalesce", {result_of("rtrim", {time, constant_column("Z")}), time});
}

Column midnight_as_day(const Column& time) {
  return result_of("coalesce",
                   {result_of("replace", {time, constant_column("T00:00:00Z"), constant_column("")}), time});
}

}  // namespace csqld
