#pragma once

#include <csignal>
#include <optional>
#include <string>
#include <string_view>

namespace csqld::client {

// `text` with every character that could steer a terminal spelled as an escape, but for those in `kept`.
std::string escape_controls(std::string_view text, std::string_view kept = {});

// How many cells of a terminal the text takes.
std::size_t cell_width(std::string_view text);

// Of the terminal on standard error.
std::size_t terminal_width();

// Writes to standard output at once, escaped if that is a terminal. Throws a Failure if it cannot.
void print_output(std::string_view lines);

// Writes to standard error, as it is.
void print_status(std::string_view text);

// "label: message" on standard error, escaped.
void tell(std::string_view label, std::string_view message);

// "1 row", "12,000 rows".
std::string counted(std::size_t count, std::string_view noun);

std::optional<std::string> environment_variable(const char* name);

// While one lives, Ctrl-C is noted and does not end the process.
class InterruptGuard {
 public:
  InterruptGuard();
  InterruptGuard(const InterruptGuard&) = delete;
  InterruptGuard& operator=(const InterruptGuard&) = delete;
  ~InterruptGuard();

  static bool was_interrupted();
  static void throw_if_interrupted();
  static void forget();

 private:
  struct sigaction previous_{};
};

}  // namespace csqld::client
