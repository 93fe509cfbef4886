#pragma once

#include <optional>
#include <string>

#include "parser/syntax/syntax.hpp"

namespace csqld {

[[noreturn]] void refuse(std::size_t offset, const std::string& message);

// The expression as a result column is named.
std::string written_name(const syntax::Expression& expression);

// The names by which a SELECT, and those around it, may call their tables.
struct Scope {
  struct Resolved {
    Column column;
    std::size_t levels_out = 0;  // 0 for this SELECT's own table
  };

  std::string_view table;
  std::optional<std::string_view> alias;
  const Scope* outer = nullptr;

  Resolved resolve(const syntax::Expression& expression) const;
  // Refuses a column of an outer table.
  Column own_column(const syntax::Expression& expression) const;
};

}  // namespace csqld
