#pragma once

#include <cstdio>
#include <filesystem>
#include <memory>
#include <string>

#include "config/text/text_decoder.hpp"
#include "server/cli/client/failure.hpp"

namespace csqld::client {

// A file or standard input ("-") as UTF-8 with LF line ends, of which only a small part is in memory.
// What comes through a pipe is first copied to a temporary file, so that it can be read again.
class TextInput {
 public:
  // An empty `encoding` is detected. This and every read throw a Failure that names the file.
  TextInput(const std::filesystem::path& path, std::string encoding);

  bool at_end() { return next_ == text_.size() && !refill(); }
  // These two must not be called at the end.
  char peek() const { return text_[next_]; }
  char take() {
    line_ += peek() == '\n' ? 1 : 0;
    return text_[next_++];
  }
  bool take_if(char wanted) { return !at_end() && peek() == wanted && take() == wanted; }
  // Without its line end.
  std::string take_line();
  std::string take_rest();
  void rewind();

  // Of the next character.
  std::size_t line() const { return line_; }
  double fraction_read() const;
  const std::string& name() const { return name_; }

  // "NAME: line N: text".
  std::string about_line(std::size_t line, std::string_view text) const;
  [[noreturn]] void fail(std::size_t line, std::string_view problem) const;

 private:
  struct CloseFile {
    void operator()(std::FILE* file) const;
  };
  using File = std::unique_ptr<std::FILE, CloseFile>;

  void copy_to_temporary_file();
  std::string read_bytes();
  bool refill();

  std::string name_;
  std::string encoding_;
  File file_;
  long start_ = 0;  // standard input may have been read in part
  long size_ = 0;
  TextDecoder decoder_;
  std::string text_;
  std::size_t next_ = 0;
  std::size_t line_ = 1;
  bool exhausted_ = false;
};

}  // namespace csqld::client
