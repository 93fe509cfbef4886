#pragma once

#include <histedit.h>

#include <filesystem>
#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "server/cli/client/query/completer.hpp"

namespace csqld::client {

// Reads lines from the terminal through libedit, with history and completion.
class LineEditor {
 public:
  // Is given the line before and after the cursor, and must not throw.
  using Completer = std::function<Completion(std::string_view before, std::string_view after)>;

  // With an empty `history_file`, history lasts as long as the editor.
  LineEditor(std::filesystem::path history_file, Completer completer);
  LineEditor(const LineEditor&) = delete;
  LineEditor& operator=(const LineEditor&) = delete;
  ~LineEditor() = default;

  // With its line end. Nothing at the end of input or at Ctrl-C, which InterruptGuard tells apart.
  std::optional<std::string> read_line(std::string prompt);
  void remember(const std::string& entry);

 private:
  static LineEditor& owner_of(EditLine* editor);
  static char* current_prompt(EditLine* editor);
  static unsigned char complete_at_cursor(EditLine* editor, int key);

  std::filesystem::path history_file_;
  Completer completer_;
  std::string prompt_;
  std::unique_ptr<History, decltype(&history_end)> history_;
  std::unique_ptr<EditLine, decltype(&el_end)> editor_;
};

}  // namespace csqld::client
