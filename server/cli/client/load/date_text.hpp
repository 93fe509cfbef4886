#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace csqld::client {

enum class DateOrder : std::uint8_t { DayFirst, MonthFirst };

// A date as people write it, perhaps with a time, in ISO 8601. The year must have four digits. The order is
// for one such as 01/02/2024.
std::optional<std::string> read_date_text(std::string_view text, DateOrder order);

}  // namespace csqld::client
