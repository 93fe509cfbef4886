#pragma once

#include <exception>

#include "server/http/exchange.hpp"

namespace csqld {

unsigned status_of(ErrorCode code);

// Anything that is not an Error is a fault of csqld's own: it is logged, and the client told only that.
Error as_error(const std::exception_ptr& thrown);

// `text` is what the error's offset points into, if anything.
std::string error_json(const Error& error, std::optional<std::string_view> text = std::nullopt);

// Adds the headers that go with the error's status, and sends `body`.
Task<> send_error(Exchange& exchange, ErrorCode code, std::string body,
                  std::optional<unsigned> status = std::nullopt);

}  // namespace csqld
