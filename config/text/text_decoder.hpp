#pragma once

#include <memory>
#include <string>
#include <string_view>

namespace csqld {

// Turns a file's bytes, in pieces of any size, into UTF-8 with LF line ends and no byte-order mark.
// UTF-8, UTF-16 and UTF-32 are recognised. A code page is never guessed, since most bytes are valid in many.
class TextDecoder {
 public:
  // `encoding` is a name that iconv knows, or empty; a byte-order mark overrules it. `advice` ends the
  // message about bytes that do not decode.
  explicit TextDecoder(std::string encoding = {}, std::string advice = "save the file as UTF-8");

  // Both append to `text`, and throw an Error that names the line of a fault.
  void feed(std::string_view bytes, std::string& text);
  void finish(std::string& text);

  static bool knows(const std::string& encoding);

 private:
  struct CloseConverter {
    void operator()(void* converter) const;
  };
  using Converter = std::unique_ptr<void, CloseConverter>;

  static Converter open_converter(const std::string& encoding);
  void choose_encoding();
  void convert(std::string& text);
  void append_lines(std::string_view decoded, std::string& text);

  std::string encoding_;
  std::string advice_;
  Converter converter_;
  std::string pending_;  // too little to tell the encoding, or part of a character
  std::size_t line_ = 1;
  bool after_carriage_return_ = false;
};

}  // namespace csqld
