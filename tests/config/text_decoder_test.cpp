#include "config/text/text_decoder.hpp"

#include <unistd.h>

#include <fstream>
#include "tests/support/catch.hpp"

#include "config/text/text_file.hpp"

namespace csqld {
namespace {

std::string decoded_in_pieces(std::string_view bytes, std::size_t piece, const std::string& encoding = {}) {
  TextDecoder decoder(encoding);
  std::string text;
  for (std::size_t at = 0; at < bytes.size(); at += piece) {
    decoder.feed(bytes.substr(at, piece), text);
  }
  decoder.finish(text);
  return text;
}

template <class Unit>
std::string wide_bytes(std::basic_string_view<Unit> text, bool big_endian) {
  std::string bytes;
  for (const Unit unit : text) {
    for (std::size_t i = 0; i < sizeof(Unit); ++i) {
      bytes += static_cast<char>(unit >> (8 * (big_endian ? sizeof(Unit) - 1 - i : i)));
    }
  }
  return bytes;
}

TEST_CASE("every Unicode encoding decodes alike, however the bytes are cut") {
  const bool marked = GENERATE(false, true);
  const bool big_endian = GENERATE(false, true);
  const auto piece = GENERATE(as<std::size_t>(), 1, 3, 100'000);
  const int lines = GENERATE(1, 1000);
  std::string narrow = marked ? "\uFEFF" : "";
  std::u16string wide = marked ? u"\uFEFF" : u"";
  std::u32string widest = marked ? U"\uFEFF" : U"";
  std::string expected;
  for (int line = 0; line < lines; ++line) {
    narrow += "id,é 一本 😀\r\n";
    wide += u"id,é 一本 😀\r\n";
    widest += U"id,é 一本 😀\r\n";
    expected += "id,é 一本 😀\n";
  }
  CHECK(decoded_in_pieces(narrow, piece) == expected);
  CHECK(decoded_in_pieces(wide_bytes<char16_t>(wide, big_endian), piece) == expected);
  CHECK(decoded_in_pieces(wide_bytes<char32_t>(widest, big_endian), piece) == expected);
}

TEST_CASE("each kind of line end becomes one LF") {
  CHECK(decoded_in_pieces("a\r\nb\rc\n\r\r\n\nd", 1) == "a\nb\nc\n\n\n\nd");
  CHECK(decoded_in_pieces("", 1).empty());
}

TEST_CASE("one NUL does not make a file UTF-16") {
  const std::string text("id\na\0b\n", 7);
  CHECK(decoded_in_pieces(text, 100) == text);
}

TEST_CASE("a code page is read when named, and never guessed") {
  CHECK(decoded_in_pieces("caf\xE9 \x80", 1, "windows-1252") == "café €");
  CHECK(decoded_in_pieces("\uFEFFcafé", 1, "windows-1252") == "café");
  CHECK_THROWS_WITH(decoded_in_pieces("a\r\nb\rcaf\xE9 au lait", 1),
                    "line 3: the byte 0xE9 is not valid in the encoding UTF-8; save the file as UTF-8");
  CHECK_THROWS_WITH(decoded_in_pieces("a\ncaf\xE9", 1),
                    Catch::Matchers::StartsWith("line 2: the text ends within"));
  CHECK_FALSE(TextDecoder::knows("no-such-encoding"));
}

TEST_CASE("a binary file is named for what it is") {
  CHECK_THROWS_WITH(decoded_in_pieces("PK\x03\x04rest", 2), has_text("workbook"));
  CHECK_THROWS_WITH(decoded_in_pieces("\x1F\x8B\x08", 2), has_text("gzip"));
}

TEST_CASE("a text file is decoded, or its fault is told with its name") {
  const auto folder = std::filesystem::temp_directory_path();
  const auto path = folder / ("csqld-text-" + std::to_string(getpid()));
  std::ofstream(path) << wide_bytes<char16_t>(u"\uFEFF{\"é\": 1}\r\n", false);
  CHECK(read_text_file(path) == "{\"é\": 1}\n");
  std::ofstream(path) << "{\n\"\xE9\": 1}";
  CHECK_THROWS_WITH(read_text_file(path), Catch::Matchers::StartsWith(path.string() + ": line 2: "));
  std::filesystem::remove(path);
  CHECK_THROWS_WITH(read_text_file(path), Catch::Matchers::EndsWith("No such file or directory"));
  CHECK_THROWS_WITH(read_text_file(folder), Catch::Matchers::EndsWith("Is a directory"));
}

}  // namespace
}  // namespace csqld
