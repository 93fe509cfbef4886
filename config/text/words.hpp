#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <vector>

// What keyword search takes for a word. Indexes store the words, so a change to for_each_word() needs a new
// version of their format. Stems are not stored.
namespace csqld {

enum class TextRole : std::uint8_t { Document, Query };

// Gives each run of letters and digits, with its case folded. In a script without blanks, the words are the
// pairs of neighbouring characters; and also single ones, which a query uses only if it has no pair.
void for_each_word(std::string_view text, TextRole role, const std::function<void(std::string_view)>& visit);

// Two words match if they share one of these hashes. A stemmer needs accents, which a writer may leave out,
// so one hash is of the stem with its accents then dropped, and the other of the stem of the bare word.
using Stems = std::array<std::uint64_t, 2>;
Stems stems_of(std::string_view word, const std::string& language);

// With "none".
std::vector<std::string> stemmed_languages();

}  // namespace csqld
