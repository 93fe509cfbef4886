#include "server/cli/client/query/line_editor.hpp"

#include <langinfo.h>
#include <termios.h>
#include <unistd.h>

#include <algorithm>
#include <clocale>
#include <csignal>

#include "parser/base/text.hpp"
#include "server/cli/client/failure.hpp"
#include "server/cli/client/terminal.hpp"

namespace csqld::client {
namespace {

using HistoryList = std::unique_ptr<History, decltype(&history_end)>;

HistoryList load_history(const std::filesystem::path& file) {
  constexpr int kEntriesKept = 1000;
  // libedit drops every character that the locale lacks, and statements are UTF-8.
  // NOLINTBEGIN(concurrency-mt-unsafe): the shell has one thread
  if (std::setlocale(LC_CTYPE, "") == nullptr || std::string_view(nl_langinfo(CODESET)) != "UTF-8") {
    std::setlocale(LC_CTYPE, "C.UTF-8");
  }
  // NOLINTEND(concurrency-mt-unsafe)
  HistoryList list(history_init(), &history_end);
  HistEvent event{};
  history(list.get(), &event, H_SETSIZE, kEntriesKept);
  history(list.get(), &event, H_SETUNIQUE, 1);
  history(list.get(), &event, H_LOAD, file.c_str());
  return list;
}

std::string in_columns(const Names& choices) {
  constexpr std::size_t kMostShown = 120;
  const std::size_t shown = std::min(choices.size(), kMostShown);
  std::size_t width = 0;
  for (std::size_t i = 0; i < shown; ++i) {
    width = std::max(width, cell_width(choices[i]) + 2);
  }
  const std::size_t columns = std::max<std::size_t>(1, terminal_width() / std::max<std::size_t>(1, width));
  std::string text;
  for (std::size_t i = 0; i < shown; ++i) {
    const bool ends_row = (i + 1) % columns == 0 || i + 1 == shown;
    text += choices[i] + (ends_row ? "\n" : std::string(width - cell_width(choices[i]), ' '));
  }
  return shown == choices.size() ? text : text + "and " + counted(choices.size() - shown, "other") + "\n";
}

// libedit misses a signal that comes while it is drawing. It restores the terminal when the line ends.
void read_ctrl_c_as_key() {
  termios settings{};
  if (tcgetattr(STDIN_FILENO, &settings) == 0) {
    settings.c_cc[VINTR] = _POSIX_VDISABLE;
    tcsetattr(STDIN_FILENO, TCSANOW, &settings);
  }
}

unsigned char drop_line(EditLine* /*editor*/, int /*key*/) {
  std::raise(SIGINT);
  return CC_EOF;
}

}  // namespace

LineEditor::LineEditor(std::filesystem::path history_file, Completer completer)
    : history_file_(std::move(history_file)),
      completer_(std::move(completer)),
      history_(load_history(history_file_)),
      // Standard output may be a file that is meant for the answers alone.
      editor_(el_init("csqld", stdin, stderr, stderr), &el_end) {
  EditLine* editor = editor_.get();
  if (editor == nullptr) {
    throw Failure(ExitCode::Refused, "cannot set up the terminal");
  }
  el_set(editor, EL_CLIENTDATA, this);
  el_set(editor, EL_EDITOR, "emacs");
  el_set(editor, EL_SIGNAL, 1);
  el_set(editor, EL_PROMPT, &current_prompt);
  el_set(editor, EL_HIST, &history, history_.get());
  el_set(editor, EL_ADDFN, "complete", "Complete a word", &complete_at_cursor);
  el_set(editor, EL_BIND, "^I", "complete", nullptr);
  el_set(editor, EL_ADDFN, "drop-line", "Drop what is typed", &drop_line);
  el_set(editor, EL_BIND, "^C", "drop-line", nullptr);
  el_set(editor, EL_BIND, "^R", "em-inc-search-prev", nullptr);
  el_set(editor, EL_BIND, "^W", "ed-delete-prev-word", nullptr);
  el_set(editor, EL_BIND, "\\e[3~", "ed-delete-next-char", nullptr);
  el_source(editor, nullptr);
}

std::optional<std::string> LineEditor::read_line(std::string prompt) {
  prompt_ = std::move(prompt);
  // libedit shows the prompt before it takes over the terminal, which would mangle a key pressed between.
  el_set(editor_.get(), EL_PREP_TERM, 1);
  read_ctrl_c_as_key();
  int length = 0;
  const char* line = el_gets(editor_.get(), &length);
  return line == nullptr || length <= 0 ? std::nullopt : std::optional<std::string>(line);
}

void LineEditor::remember(const std::string& entry) {
  HistEvent event{};
  history(history_.get(), &event, H_ENTER, entry.c_str());
  if (history_file_.empty()) {
    return;
  }
  // Another shell may have added to the file since this one read it.
  const HistoryList stored = load_history(history_file_);
  history(stored.get(), &event, H_ENTER, entry.c_str());
  std::error_code ignored;
  std::filesystem::create_directories(history_file_.parent_path(), ignored);
  if (history(stored.get(), &event, H_SAVE, history_file_.c_str()) < 0) {
    tell("warning", "cannot save the history to " + history_file_.string());
    history_file_.clear();
  }
}

LineEditor& LineEditor::owner_of(EditLine* editor) {
  void* owner = nullptr;
  el_get(editor, EL_CLIENTDATA, &owner);
  return *static_cast<LineEditor*>(owner);
}

char* LineEditor::current_prompt(EditLine* editor) {
  return owner_of(editor).prompt_.data();
}

unsigned char LineEditor::complete_at_cursor(EditLine* editor, int /*key*/) {
  const LineInfo& line = *el_line(editor);
  const std::string before(line.buffer, line.cursor);
  const std::string after(line.cursor, line.lastchar);
  // A tab that begins a line is the indentation of pasted text.
  const Completion completion =
      trim(before).empty() ? Completion{.insertion = "  "} : owner_of(editor).completer_(before, after);
  if (!completion.insertion.empty()) {
    el_insertstr(editor, completion.insertion.c_str());
    return CC_REFRESH;
  }
  if (completion.choices.size() < 2) {
    return CC_REFRESH_BEEP;
  }
  print_status("\n" + in_columns(completion.choices));
  return CC_REDISPLAY;
}

}  // namespace csqld::client
