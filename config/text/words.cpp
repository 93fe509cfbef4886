#include "config/text/words.hpp"

#include <libstemmer.h>
#include <utf8proc.h>

#include <algorithm>
#include <map>
#include <memory>
#include <span>

#include "parser/base/checkpoint.hpp"
#include "parser/base/text.hpp"
#include "parser/values/value.hpp"

namespace csqld {
namespace {

using CodePoint = utf8proc_int32_t;
using CodePoints = std::pair<CodePoint, CodePoint>;

// Thai and Lao, Myanmar, Khmer, the iteration marks, kana, Han, and Hangul, whose words take their particles.
constexpr std::array kUnspaced = std::to_array<CodePoints>({{0x0E00, 0x0EFF},
                                                            {0x1000, 0x109F},
                                                            {0x1780, 0x17FF},
                                                            {0x3005, 0x3007},
                                                            {0x3040, 0x30FF},
                                                            {0x31F0, 0x9FFF},
                                                            {0xAC00, 0xD7AF},
                                                            {0xF900, 0xFAFF},
                                                            {0x20000, 0x3FFFF}});
// The accents of Latin, Greek and Cyrillic, and the vowel points of Hebrew and Arabic. Other marks are
// letters.
constexpr std::array kAccents =
    std::to_array<CodePoints>({{0x0300, 0x036F}, {0x0591, 0x05C7}, {0x064B, 0x065F}});

bool is_among(CodePoint point, std::span<const CodePoints> blocks) {
  return std::ranges::any_of(blocks,
                             [&](CodePoints block) { return point >= block.first && point <= block.second; });
}

const std::uint8_t* unsigned_bytes(std::string_view text) {
  return reinterpret_cast<const std::uint8_t*>(text.data());
}

bool is_all_ascii(std::string_view text) {
  return std::ranges::all_of(text, [](char c) { return static_cast<unsigned char>(c) < 0x80; });
}

std::string mapped(std::string_view text, int options) {
  utf8proc_uint8_t* made = nullptr;
  const auto size =
      utf8proc_map(unsigned_bytes(text), std::ssize(text), &made, static_cast<utf8proc_option_t>(options));
  const std::unique_ptr<utf8proc_uint8_t, decltype(&std::free)> owner(made, std::free);
  return size < 0 ? ascii_lower(text) : std::string(made, made + size);
}

// A byte that is not UTF-8 counts as a blank.
std::pair<CodePoint, std::size_t> first_character(std::string_view text) {
  CodePoint point = static_cast<unsigned char>(text.front());
  const auto size = point < 0x80 ? 1 : utf8proc_iterate(unsigned_bytes(text), std::ssize(text), &point);
  return {size > 0 ? point : ' ', size > 0 ? size : 1};
}

enum class Letter : std::uint8_t { None, Spaced, Unspaced, Mark };

Letter letter_of(CodePoint point) {
  if (point < 0x80) {
    return (point >= 'a' && point <= 'z') || (point >= '0' && point <= '9') ? Letter::Spaced : Letter::None;
  }
  const utf8proc_category_t category = utf8proc_category(point);
  if (category >= UTF8PROC_CATEGORY_MN && category <= UTF8PROC_CATEGORY_ME) {
    return Letter::Mark;
  }
  if (category < UTF8PROC_CATEGORY_LU || category > UTF8PROC_CATEGORY_NO) {
    return Letter::None;
  }
  return is_among(point, kUnspaced) ? Letter::Unspaced : Letter::Spaced;
}

// `starts` has the offset of each character, and of the end of the last.
void visit_unspaced(std::string_view text, std::span<const std::size_t> starts, TextRole role,
                    const std::function<void(std::string_view)>& visit) {
  for (std::size_t at = 0; at + 1 < starts.size(); ++at) {
    if (role == TextRole::Document || starts.size() == 2) {
      visit(text.substr(starts[at], starts[at + 1] - starts[at]));
    }
    if (at + 2 < starts.size()) {
      visit(text.substr(starts[at], starts[at + 2] - starts[at]));
    }
  }
}

std::string without_accents(std::string_view word) {
  // Unicode does not take these apart.
  static const std::map<CodePoint, char> kStroked = {
      {U'ø', 'o'}, {U'ł', 'l'}, {U'đ', 'd'}, {U'ħ', 'h'}, {U'ı', 'i'}};
  const std::string apart = mapped(word, UTF8PROC_DECOMPOSE);
  std::string bare;
  for (std::string_view rest = apart; !rest.empty();) {
    const auto [point, size] = first_character(rest);
    if (kStroked.contains(point)) {
      bare += kStroked.at(point);
    } else if (!is_among(point, kAccents)) {
      bare += rest.substr(0, size);
    }
    rest.remove_prefix(size);
  }
  return bare;
}

struct DeleteStemmer {
  void operator()(sb_stemmer* stemmer) const { sb_stemmer_delete(stemmer); }
};

// It lasts until this thread's next call.
std::string_view stem(std::string_view word, const std::string& language) {
  constexpr std::size_t kLongestStemmed = 100;
  thread_local std::map<std::string, std::unique_ptr<sb_stemmer, DeleteStemmer>> stemmers;
  if (language == "none" || word.size() > kLongestStemmed) {
    return word;
  }
  auto& stemmer = stemmers[language];
  if (!stemmer) {
    stemmer.reset(sb_stemmer_new(language.c_str(), "UTF_8"));
  }
  const sb_symbol* made =
      stemmer ? sb_stemmer_stem(stemmer.get(), unsigned_bytes(word), static_cast<int>(word.size())) : nullptr;
  if (made == nullptr) {
    throw std::bad_alloc();
  }
  return {reinterpret_cast<const char*>(made), static_cast<std::size_t>(sb_stemmer_length(stemmer.get()))};
}

}  // namespace

void for_each_word(std::string_view text, TextRole role, const std::function<void(std::string_view)>& visit) {
  constexpr int kFolding = UTF8PROC_COMPAT | UTF8PROC_COMPOSE | UTF8PROC_CASEFOLD | UTF8PROC_IGNORE;
  const std::string folded = is_all_ascii(text) ? ascii_lower(text) : mapped(text, kFolding);
  const std::string_view whole = folded;
  Letter run = Letter::None;
  std::vector<std::size_t> starts;
  for (std::size_t at = 0; at <= whole.size();) {
    const auto [point, size] = first_character(at < whole.size() ? whole.substr(at) : " ");
    const Letter letter = letter_of(point);
    if (letter != run && letter != Letter::Mark) {
      if (run == Letter::Spaced) {
        visit(whole.substr(starts.front(), at - starts.front()));
      } else if (run == Letter::Unspaced) {
        starts.push_back(at);
        visit_unspaced(whole, starts, role, visit);
      }
      run = letter;
      starts.assign(1, at);
    } else if (letter == Letter::Unspaced) {
      starts.push_back(at);
    }
    at += size;
  }
  checkpoint();
}

Stems stems_of(std::string_view word, const std::string& language) {
  if (is_all_ascii(word)) {
    // Some stemmers add accents.
    const std::string_view plain = stem(word, language);
    const std::uint64_t hash = is_all_ascii(plain) ? hash_bytes(plain) : hash_bytes(without_accents(plain));
    return {hash, hash};
  }
  const std::uint64_t of_accented = hash_bytes(without_accents(stem(word, language)));
  return {of_accented, hash_bytes(without_accents(stem(without_accents(word), language)))};
}

std::vector<std::string> stemmed_languages() {
  std::vector<std::string> names = {"none"};
  for (const char** name = sb_stemmer_list(); *name != nullptr; ++name) {
    names.emplace_back(*name);
  }
  return names;
}

}  // namespace csqld
