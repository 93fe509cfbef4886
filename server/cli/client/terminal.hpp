#pragma once

#include <csignal>
#include <optional>
#include <string>
#include <string_view>

#include "server/output/display_text.hpp"

namespace csqld::client {

// Of the terminal on standard error.
std::size_t terminal_width();

// Writes to standard output at once, escaped if that is a terminal. Throws a Failure if it cannot.
void print_output(std::string_view lines);

// Writes to standard error, as it is.
void print_status(std::string_view text);

// "label: message" on standard error, escaped.
void tell(std::string_view label, std::string_view message);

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
