#include "server/cli/client/terminal.hpp"

#include <fmt/core.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <system_error>

#include "server/cli/client/failure.hpp"

namespace csqld::client {
namespace {

volatile std::sig_atomic_t interrupted = 0;

}  // namespace

std::size_t terminal_width() {
  constexpr std::size_t kUsualWidth = 80;
  winsize size{};
  return ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col > 0 ? size.ws_col : kUsualWidth;
}

void print_output(std::string_view lines) {
  static const bool kIsTerminal = isatty(STDOUT_FILENO) == 1;
  const std::string escaped = kIsTerminal ? escape_controls(lines, "\n\t") : "";
  std::string_view rest = kIsTerminal ? escaped : lines;
  while (!rest.empty()) {
    InterruptGuard::throw_if_interrupted();
    const ssize_t count = write(STDOUT_FILENO, rest.data(), rest.size());
    if (count >= 0) {
      rest.remove_prefix(static_cast<std::size_t>(count));
    } else if (errno == EPIPE) {
      // The reader has seen enough, as `head` does: end as quietly as any filter.
      std::signal(SIGPIPE, SIG_DFL);
      std::raise(SIGPIPE);
      return;
    } else if (errno != EINTR) {
      throw Failure(ExitCode::Refused, "cannot write the output: " + std::generic_category().message(errno));
    }
  }
}

void print_status(std::string_view text) {
  std::fwrite(text.data(), 1, text.size(), stderr);
}

void tell(std::string_view label, std::string_view message) {
  print_status(fmt::format("{}: {}\n", label, escape_controls(message)));
}

InterruptGuard::InterruptGuard() {
  // Without SA_RESTART, so that a wait for the terminal ends too.
  struct sigaction action{};
  action.sa_handler = [](int /*signal*/) { interrupted = 1; };
  sigaction(SIGINT, &action, &previous_);
}

InterruptGuard::~InterruptGuard() {
  sigaction(SIGINT, &previous_, nullptr);
}

bool InterruptGuard::was_interrupted() {
  return interrupted != 0;
}

void InterruptGuard::throw_if_interrupted() {
  if (was_interrupted()) {
    throw Failure(ExitCode::Interrupted, "interrupted");
  }
}

void InterruptGuard::forget() {
  interrupted = 0;
}

}  // namespace csqld::client
