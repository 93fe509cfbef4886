#pragma once

#include <string>
#include <string_view>

namespace csqld {

// "expected X, found Y", with a hint where what stands at `offset` is a common slip.
std::string describe_syntax_error(std::string_view query, std::size_t offset, std::string_view expected);

}  // namespace csqld
