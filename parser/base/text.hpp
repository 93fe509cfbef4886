#pragma once

#include <algorithm>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace csqld {

constexpr char ascii_lower(char c) {
  return c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c;
}
std::string ascii_lower(std::string_view text);
bool equals_ignoring_case(std::string_view a, std::string_view b);
std::string_view trim(std::string_view text);
std::vector<std::string_view> split(std::string_view text, char separator);
std::string join(const std::vector<std::string>& parts, std::string_view separator);

// The offset of the first byte that is not UTF-8, if there is one.
std::optional<std::size_t> find_invalid_utf8(std::string_view text);

constexpr bool continues_character(char byte) {
  return (static_cast<unsigned char>(byte) & 0xC0U) == 0x80U;
}
std::size_t count_characters(std::string_view text);

// Like string_view::find, but in linear time however the two repeat themselves.
std::size_t find_text(std::string_view text, std::string_view wanted, std::size_t from = 0);

// `text` cut between characters to about `bytes`, with "..." where something was cut.
std::string abbreviate(std::string_view text, std::size_t bytes = 80);

// Whether `text` is `pieces` in order with anything between them: LIKE's and a glob's test.
bool matches_pieces(std::string_view text, const std::vector<std::string>& pieces);

// `*` stands for any run of characters.
bool is_glob(std::string_view pattern);
bool matches_glob(std::string_view text, std::string_view pattern);

// The enumerator with this name, given the names in the enumerators' order.
template <class Enum>
std::optional<Enum> enum_named(std::span<const std::string_view> names, std::string_view name) {
  const auto found = std::ranges::find(names, name);
  return found == names.end() ? std::nullopt : std::optional(static_cast<Enum>(found - names.begin()));
}

struct Suggestion {
  std::string word;
  bool close = false;  // near enough to be a likely slip
};

// The known word with the fewest edits from `word`.
std::optional<Suggestion> nearest_word(std::string_view word, const std::vector<std::string>& known);

// "; did you mean X?" when a known word is close, else nothing.
std::string did_you_mean(std::string_view word, const std::vector<std::string>& known);

}  // namespace csqld
