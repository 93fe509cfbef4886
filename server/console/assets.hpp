#pragma once

#include <optional>
#include <string_view>

namespace csqld {

// A file that was compiled into the binary, by its name without a folder.
std::optional<std::string_view> find_asset(std::string_view name);

}  // namespace csqld
