#include "server/routes/errors.hpp"

#include <spdlog/spdlog.h>

#include "parser/values/value_text.hpp"

namespace csqld {

unsigned status_of(ErrorCode code) {
  switch (code) {
    case ErrorCode::Unauthorized:
      return 401;
    case ErrorCode::Forbidden:
      return 403;
    case ErrorCode::UnknownTable:
    case ErrorCode::NotFound:
      return 404;
    case ErrorCode::MethodNotAllowed:
      return 405;
    case ErrorCode::Conflict:
      return 409;
    case ErrorCode::BodyTooLarge:
      return 413;
    case ErrorCode::Internal:
      return 500;
    case ErrorCode::BackendFailed:
      return 502;
    case ErrorCode::Unavailable:
      return 503;
    case ErrorCode::DeadlineExceeded:
      return 504;
    default:
      return 400;
  }
}

Error as_error(const std::exception_ptr& thrown) {
  try {
    std::rethrow_exception(thrown);
  } catch (const Error& error) {
    return error;
  } catch (const std::exception& error) {
    spdlog::error("internal error: {}", error.what());
    return {ErrorCode::Internal, "csqld failed; its log says more"};
  }
}

std::string error_json(const Error& error, std::optional<std::string_view> text) {
  std::string position;
  if (const auto offset = error.offset(); offset && text) {
    const Position place = locate(*text, *offset);
    position = fmt::format(R"(,"line":{},"column":{})", place.line, place.column);
  }
  return fmt::format(R"({{"error":{{"code":"{}","message":{}{}}}}})"
                     "\n",
                     name_of(error.code()), to_json(error.what()), position);
}

Task<> send_error(Exchange& exchange, ErrorCode code, std::string body, std::optional<unsigned> status) {
  if (code == ErrorCode::Unavailable) {
    exchange.add_header("Retry-After", "1");
  } else if (code == ErrorCode::Unauthorized) {
    exchange.add_header("WWW-Authenticate", "Bearer");
  }
  Response response{status.value_or(status_of(code)), "application/json", std::move(body)};
  co_await exchange.send(std::move(response));
}

}  // namespace csqld
