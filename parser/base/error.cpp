#include "parser/base/error.hpp"

#include "parser/base/text.hpp"

namespace csqld {

std::string_view name_of(ErrorCode code) {
  switch (code) {
    case ErrorCode::SyntaxError:
      return "syntax_error";
    case ErrorCode::InvalidQuery:
      return "invalid_query";
    case ErrorCode::InvalidRow:
      return "invalid_row";
    case ErrorCode::InvalidRequest:
      return "invalid_request";
    case ErrorCode::InvalidConfig:
      return "invalid_config";
    case ErrorCode::LimitExceeded:
      return "limit_exceeded";
    case ErrorCode::Unauthorized:
      return "unauthorized";
    case ErrorCode::Forbidden:
      return "forbidden";
    case ErrorCode::UnknownTable:
      return "unknown_table";
    case ErrorCode::NotFound:
      return "not_found";
    case ErrorCode::MethodNotAllowed:
      return "method_not_allowed";
    case ErrorCode::Conflict:
      return "conflict";
    case ErrorCode::BodyTooLarge:
      return "body_too_large";
    case ErrorCode::BackendFailed:
      return "backend_failed";
    case ErrorCode::DeadlineExceeded:
      return "deadline_exceeded";
    case ErrorCode::Unavailable:
      return "unavailable";
    case ErrorCode::Cancelled:
      return "cancelled";
    case ErrorCode::Internal:
      break;
  }
  return "internal";
}

Position locate(std::string_view text, std::size_t offset) {
  Position position;
  for (const char byte : text.substr(0, offset)) {
    if (byte == '\n') {
      ++position.line;
      position.column = 1;
    } else if (!continues_character(byte)) {
      ++position.column;
    }
  }
  return position;
}

}  // namespace csqld
