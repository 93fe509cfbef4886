#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace csqld::chroma {

// A valid RE2 expression, spelt so that Chroma's engine finds the same texts; nothing if that is in doubt.
// The two differ: to RE2 `\d` and `\w` are ASCII, and to Chroma they are all of Unicode.
std::optional<std::string> portable_regex(std::string_view regex);

}  // namespace csqld::chroma
