#include "parser/syntax/syntax.hpp"

namespace csqld::syntax {

Select select_from(Placed<std::string> table, std::vector<Expression> columns) {
  Select select{.offset = table.offset, .from = TableReference{std::move(table)}};
  for (Expression& column : columns) {
    select.items.push_back({std::move(column)});
  }
  return select;
}

Expression column_named(std::vector<std::string> parts, std::size_t offset) {
  return {.type = Expression::Type::Column, .name = std::move(parts), .offset = offset};
}

}  // namespace csqld::syntax
