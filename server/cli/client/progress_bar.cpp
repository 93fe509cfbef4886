#include "server/cli/client/progress_bar.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>

#include "config/settings/settings.hpp"
#include "parser/base/text.hpp"
#include "server/cli/client/terminal.hpp"

namespace csqld::client {
namespace {

constexpr std::chrono::milliseconds kRedrawInterval{100};
constexpr std::string_view kEraseRestOfLine = "\x1B[K";

bool can_redraw_in_place() {
  return isatty(STDERR_FILENO) == 1 && environment_variable("TERM") != "dumb";
}

}  // namespace

std::string render_progress(const Progress& progress, std::size_t width) {
  constexpr std::size_t kBarCells = 20;
  std::string line = progress.label;
  if (progress.fraction) {
    const double fraction = std::clamp(*progress.fraction, 0.0, 1.0);
    const std::string filled(static_cast<std::size_t>(fraction * kBarCells), '#');
    line += fmt::format(" [{:-<{}}] {:3}%", filled, kBarCells, static_cast<int>(fraction * 100));
  }
  line = escape_controls(line + "  " + progress.detail);
  // No character is wider than its bytes, and the ellipsis takes three cells.
  return cell_width(line) < width ? line : abbreviate(line, std::max<std::size_t>(width, 4) - 4);
}

ProgressBar::ProgressBar()
    : enabled_(can_redraw_in_place()), next_drawing_(std::chrono::steady_clock::now() + kRedrawInterval) {}

void ProgressBar::draw(const Progress& progress) {
  if (enabled_) {
    print_status(fmt::format("\r{}{}", render_progress(progress, terminal_width()), kEraseRestOfLine));
    visible_ = true;
    next_drawing_ = std::chrono::steady_clock::now() + kRedrawInterval;
  }
}

void ProgressBar::erase() {
  if (visible_) {
    print_status("\r");
    print_status(kEraseRestOfLine);
    visible_ = false;
  }
}

}  // namespace csqld::client
