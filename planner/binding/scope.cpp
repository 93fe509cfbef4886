#include "planner/binding/scope.hpp"

#include <fmt/format.h>

#include <array>
#include <span>

#include "parser/base/error.hpp"
#include "parser/base/text.hpp"
#include "parser/values/value_text.hpp"

namespace csqld {
namespace {

using Parts = std::span<const std::string>;

std::string dotted(Parts parts) {
  return parts.size() == 1 ? parts.front() : fmt::to_string(fmt::join(parts, "."));
}

// What follows `qualifier`, which may itself have dots in it.
std::optional<Parts> after_qualifier(Parts parts, std::string_view qualifier) {
  for (std::size_t used = 1; used < parts.size() && qualifier.starts_with(parts[used - 1]); ++used) {
    qualifier.remove_prefix(parts[used - 1].size());
    if (qualifier.empty()) {
      return parts.subspan(used);
    }
    if (!qualifier.starts_with('.')) {
      break;
    }
    qualifier.remove_prefix(1);
  }
  return std::nullopt;
}

Column column_named(Parts parts, std::size_t offset) {
  if (parts.size() == 1) {
    auto builtin = Column::builtin_named(parts.front());
    return builtin ? std::move(*builtin) : Column::key(parts.front());
  }
  if (parts.front() == "metadata") {
    return Column::key(dotted(parts.subspan(1)));
  }
  if (parts.size() > 2 && parts[1] == "metadata") {
    refuse(offset, fmt::format("no table here is called {}", abbreviate(parts.front())));
  }
  return Column::key(dotted(parts));
}

}  // namespace

void refuse(std::size_t offset, const std::string& message) {
  throw Error(ErrorCode::InvalidQuery, message, offset);
}

std::string written_name(const syntax::Expression& expression) {
  static constexpr std::array<std::string_view, 5> kFunctions = {"count", "min", "max", "sum", "avg"};
  if (expression.constant) {
    return to_sql(*expression.constant);
  }
  std::string name = expression.name.empty() ? "*" : dotted(expression.name);
  if (!expression.function) {
    return name;
  }
  return fmt::format("{}({}{})", kFunctions.at(static_cast<std::size_t>(*expression.function)),
                     expression.distinct ? "distinct " : "", name);
}

Scope::Resolved Scope::resolve(const syntax::Expression& expression) const {
  const Parts parts = expression.name;
  if (parts.size() > 1 && parts.front() != "metadata") {
    // An alias hides its table's name from a first search, so that a table can be joined with itself.
    for (const bool aliases_first : {true, false}) {
      std::size_t levels_out = 0;
      for (const Scope* scope = this; scope != nullptr; scope = scope->outer, ++levels_out) {
        if (const auto rest =
                after_qualifier(parts, aliases_first ? scope->alias.value_or(scope->table) : scope->table)) {
          return {column_named(*rest, expression.offset), levels_out};
        }
      }
    }
  }
  return {column_named(parts, expression.offset), 0};
}

Column Scope::own_column(const syntax::Expression& expression) const {
  Resolved resolved = resolve(expression);
  if (resolved.levels_out > 0) {
    refuse(expression.offset,
           fmt::format(
               "{} belongs to an outer query; a subquery may use it only as EXISTS (SELECT 1 FROM t AS c "
               "WHERE c.key = {} AND ...)",
               written_name(expression), written_name(expression)));
  }
  return std::move(resolved.column);
}

}  // namespace csqld
