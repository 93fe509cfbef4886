#pragma once

#include <string>
#include <string_view>
#include "parser/syntax/syntax.hpp"

namespace csqld {

// "expected X, found Y", with a hint where what stands at `offset` is a common slip.
std::string describe_syntax_error(std::string_view query, std::size_t offset, std::string_view expected);

// For a table whose name a comment begins in.
std::string name_is_cut_short(const syntax::TableReference& table);

}  // namespace csqld
