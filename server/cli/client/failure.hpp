#pragma once

#include <functional>
#include <optional>
#include <stdexcept>
#include <string>

#include "parser/base/error.hpp"
#include "server/cli/client/commands.hpp"

namespace csqld::client {

// Ends a command, or one statement of the shell. The message is escaped when it is printed.
class Failure : public std::runtime_error {
 public:
  Failure(ExitCode exit_code, const std::string& message, std::optional<Position> position = std::nullopt)
      : std::runtime_error(message), exit_code_(exit_code), position_(position) {}

  ExitCode exit_code() const { return exit_code_; }
  // In the statement or the rows that the daemon was sent.
  std::optional<Position> position() const { return position_; }

 private:
  ExitCode exit_code_;
  std::optional<Position> position_;
};

// Prints what `work` throws, and gives the exit code for it.
ExitCode reporting_failure(const std::function<ExitCode()>& work);

}  // namespace csqld::client
