#pragma once

#include <map>
#include <string>
#include <string_view>

#include "parser/syntax/syntax.hpp"

namespace csqld {

using Parameters = std::map<std::string, Value, std::less<>>;

struct ParseLimits {
  std::size_t nesting = 64;
  std::size_t terms = 100'000;                           // conditions and, counted apart, list values
  std::size_t parameter_bytes = std::size_t{64} << 20U;  // of all uses together
};

// Both throw an Error that has the offset of the fault.
syntax::Statement parse_statement(std::string_view text, const Parameters& parameters = {},
                                  const ParseLimits& limits = {});
syntax::Expression parse_condition(std::string_view text);

}  // namespace csqld
