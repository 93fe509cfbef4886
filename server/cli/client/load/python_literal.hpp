#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace csqld::client {

// A list or a dict as Python, pandas or NumPy prints it, as JSON. Nothing if it is not one, or is cut short.
std::optional<std::string> python_literal_as_json(std::string_view text);

}  // namespace csqld::client
