#pragma once

#include <cstdint>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

namespace csqld {

enum class ErrorCode : std::uint8_t {
  SyntaxError,
  InvalidQuery,
  InvalidRow,
  InvalidRequest,
  InvalidConfig,
  LimitExceeded,
  Unauthorized,
  Forbidden,
  UnknownTable,
  NotFound,
  MethodNotAllowed,
  Conflict,
  BodyTooLarge,
  BackendFailed,
  DeadlineExceeded,
  Unavailable,
  Cancelled,
  Internal,
};

std::string_view name_of(ErrorCode code);

// A place in a text. Both count from 1, and columns count characters, not bytes.
struct Position {
  std::size_t line = 1;
  std::size_t column = 1;
};

Position locate(std::string_view text, std::size_t offset);

// Every failure that a user is told about. `offset` is a byte of the text that was being read.
class Error : public std::runtime_error {
 public:
  Error(ErrorCode code, const std::string& message, std::optional<std::size_t> offset = std::nullopt)
      : std::runtime_error(message), code_(code), offset_(offset) {}

  ErrorCode code() const { return code_; }
  std::optional<std::size_t> offset() const { return offset_; }

 private:
  ErrorCode code_;
  std::optional<std::size_t> offset_;
};

// An error about a table. It says which collections its message names, as not every caller may know them.
class TableError : public Error {
 public:
  struct Subject {
    std::string table;
    std::vector<std::string> collections;
  };

  TableError(Subject subject, ErrorCode code, const std::string& message,
             std::optional<std::size_t> offset = std::nullopt)
      : Error(code, message, offset), subject_(std::move(subject)) {}

  const Subject& subject() const { return subject_; }

 private:
  Subject subject_;
};

// One that a fresh look at the table's collections might cure.
class StaleCatalog : public TableError {
 public:
  using TableError::TableError;
};

}  // namespace csqld
