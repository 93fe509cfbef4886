#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <string_view>

namespace csqld::client {

struct Progress {
  std::string label;
  std::optional<double> fraction;  // nothing if the total is not known
  std::string detail;
};

// One line that is narrower than `width`, so that it never wraps.
std::string render_progress(const Progress& progress, std::size_t width);

// A line on standard error that is redrawn in place. It draws nothing unless that is a terminal.
class ProgressBar {
 public:
  ProgressBar();
  ProgressBar(const ProgressBar&) = delete;
  ProgressBar& operator=(const ProgressBar&) = delete;
  ~ProgressBar() { erase(); }

  // Whether it is time to draw again. Work that ends at once never shows a bar.
  bool is_due() const { return enabled_ && std::chrono::steady_clock::now() >= next_drawing_; }
  void draw(const Progress& progress);
  void erase();

 private:
  bool enabled_;
  bool visible_ = false;
  std::chrono::steady_clock::time_point next_drawing_;
};

}  // namespace csqld::client
