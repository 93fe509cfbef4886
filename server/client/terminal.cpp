#include "server/client/terminal.hpp"

#include <fmt/core.h>
#include <sys/ioctl.h>
#include <unistd.h>
#include <utf8proc.h>

#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <system_error>

#include "server/client/failure.hpp"

namespace csqld::client {
namespace {

volatile std::sig_atomic_t interrupted = 0;

struct Character {
  utf8proc_int32_t code = -1;  // negative for a byte that is not UTF-8
  std::string_view bytes;
};

Character take_character(std::string_view& text) {
  Character character;
  const auto length = utf8proc_iterate(reinterpret_cast<const utf8proc_uint8_t*>(text.data()),
                                       std::ssize(text), &character.code);
  character.bytes = text.substr(0, length > 0 ? static_cast<std::size_t>(length) : 1);
  text.remove_prefix(character.bytes.size());
  return character;
}

bool steers_terminal(utf8proc_int32_t code) {
  const bool reorders_text = (code >= 0x202A && code <= 0x202E) || (code >= 0x2066 && code <= 0x2069);
  return code < 0x20 || (code >= 0x7F && code <= 0x9F) || reorders_text;
}

}  // namespace

std::string escape_controls(std::string_view text, std::string_view kept) {
  std::string escaped;
  while (!text.empty()) {
    const auto [code, bytes] = take_character(text);
    const bool ends_kept_line =
        code == '\r' && text.starts_with('\n') && kept.find('\n') != std::string_view::npos;
    if (code < 0) {
      escaped += fmt::format("\\x{:02x}", static_cast<unsigned char>(bytes.front()));
    } else if (!steers_terminal(code) || ends_kept_line || kept.find(bytes) != std::string_view::npos) {
      escaped += bytes;
    } else {
      escaped += fmt::format("\\u{:04x}", code);
    }
  }
  return escaped;
}

std::size_t cell_width(std::string_view text) {
  std::size_t width = 0;
  while (!text.empty()) {
    const utf8proc_int32_t code = take_character(text).code;
    width += code < 0 ? 1 : static_cast<std::size_t>(utf8proc_charwidth(code));
  }
  return width;
}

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

std::string counted(std::size_t count, std::string_view noun) {
  std::string digits = std::to_string(count);
  for (std::size_t end = digits.size(); end > 3; end -= 3) {
    digits.insert(end - 3, ",");
  }
  return fmt::format("{} {}{}", digits, noun, count == 1 ? "" : "s");
}

std::optional<std::string> environment_variable(const char* name) {
  const char* value = std::getenv(name);  // NOLINT(concurrency-mt-unsafe): nothing sets one
  return value == nullptr ? std::nullopt : std::optional<std::string>(value);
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
