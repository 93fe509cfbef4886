#include "server/output/display_text.hpp"

#include <fmt/core.h>
#include <utf8proc.h>

namespace csqld {
namespace {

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

std::string counted(std::size_t count, std::string_view noun) {
  std::string digits = std::to_string(count);
  for (std::size_t end = digits.size(); end > 3; end -= 3) {
    digits.insert(end - 3, ",");
  }
  return fmt::format("{} {}{}", digits, noun, count == 1 ? "" : "s");
}

}  // namespace csqld
