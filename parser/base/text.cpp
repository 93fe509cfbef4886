#include "parser/base/text.hpp"

#include <fmt/format.h>
#include <utf8proc.h>

#include <algorithm>
#include <cstring>
#include <numeric>

namespace csqld {
namespace {

// Counts insertions, deletions, replacements and swaps of neighbours.
std::size_t edit_distance(std::string_view a, std::string_view b) {
  std::vector<std::vector<std::size_t>> cost(a.size() + 1, std::vector<std::size_t>(b.size() + 1));
  std::iota(cost[0].begin(), cost[0].end(), 0);
  for (std::size_t i = 1; i <= a.size(); ++i) {
    cost[i][0] = i;
    for (std::size_t j = 1; j <= b.size(); ++j) {
      const std::size_t replace = cost[i - 1][j - 1] + (a[i - 1] == b[j - 1] ? 0 : 1);
      cost[i][j] = std::min({cost[i - 1][j] + 1, cost[i][j - 1] + 1, replace});
      if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1]) {
        cost[i][j] = std::min(cost[i][j], cost[i - 2][j - 2] + 1);
      }
    }
  }
  return cost[a.size()][b.size()];
}

}  // namespace

std::string ascii_lower(std::string_view text) {
  std::string lower(text);
  for (char& c : lower) {
    c = ascii_lower(c);
  }
  return lower;
}

bool equals_ignoring_case(std::string_view a, std::string_view b) {
  return std::ranges::equal(a, b, [](char x, char y) { return ascii_lower(x) == ascii_lower(y); });
}

std::string_view trim(std::string_view text) {
  constexpr std::string_view kBlank = " \t\r\n";
  const std::size_t first = text.find_first_not_of(kBlank);
  if (first == std::string_view::npos) {
    return {};
  }
  return text.substr(first, text.find_last_not_of(kBlank) + 1 - first);
}

std::vector<std::string_view> split(std::string_view text, char separator) {
  std::vector<std::string_view> parts;
  for (std::size_t at = text.find(separator); at != std::string_view::npos; at = text.find(separator)) {
    parts.push_back(text.substr(0, at));
    text.remove_prefix(at + 1);
  }
  parts.push_back(text);
  return parts;
}

std::string join(const std::vector<std::string>& parts, std::string_view separator) {
  return parts.size() == 1 ? parts.front() : fmt::to_string(fmt::join(parts, separator));
}

std::optional<std::size_t> find_invalid_utf8(std::string_view text) {
  for (std::size_t at = 0; at < text.size();) {
    if (std::uint64_t eight = 0; text.size() - at >= sizeof(eight)) {
      std::memcpy(&eight, &text[at], sizeof(eight));
      if ((eight & 0x8080808080808080U) == 0) {
        at += sizeof(eight);
        continue;
      }
    }
    if (static_cast<unsigned char>(text[at]) < 0x80U) {
      ++at;
      continue;
    }
    utf8proc_int32_t character = 0;
    const auto length = utf8proc_iterate(reinterpret_cast<const utf8proc_uint8_t*>(text.data() + at),
                                         static_cast<utf8proc_ssize_t>(text.size() - at), &character);
    if (length <= 0) {
      return at;
    }
    at += static_cast<std::size_t>(length);
  }
  return std::nullopt;
}

std::size_t count_characters(std::string_view text) {
  return text.size() - static_cast<std::size_t>(std::ranges::count_if(text, continues_character));
}

std::size_t find_text(std::string_view text, std::string_view wanted, std::size_t from) {
  if (wanted.empty() || from >= text.size()) {
    return text.find(wanted, from);
  }
  const auto* found =
      static_cast<const char*>(memmem(&text[from], text.size() - from, wanted.data(), wanted.size()));
  return found == nullptr ? std::string_view::npos : static_cast<std::size_t>(found - text.data());
}

std::string abbreviate(std::string_view text, std::size_t bytes) {
  if (text.size() <= bytes) {
    return std::string(text);
  }
  while (bytes > 0 && continues_character(text[bytes])) {
    --bytes;
  }
  return std::string(text.substr(0, bytes)) + "...";
}

bool matches_pieces(std::string_view text, const std::vector<std::string>& pieces) {
  if (pieces.size() == 1) {
    return text == pieces.front();
  }
  if (!text.starts_with(pieces.front())) {
    return false;
  }
  text.remove_prefix(pieces.front().size());
  for (std::size_t i = 1; i + 1 < pieces.size(); ++i) {
    const std::size_t at = find_text(text, pieces[i]);
    if (at == std::string_view::npos) {
      return false;
    }
    text.remove_prefix(at + pieces[i].size());
  }
  return text.ends_with(pieces.back());
}

bool is_glob(std::string_view pattern) {
  return pattern.find('*') != std::string_view::npos;
}

bool matches_glob(std::string_view text, std::string_view pattern) {
  if (!is_glob(pattern)) {
    return text == pattern;
  }
  const auto pieces = split(pattern, '*');
  return matches_pieces(text, {pieces.begin(), pieces.end()});
}

std::optional<Suggestion> nearest_word(std::string_view word, const std::vector<std::string>& known) {
  constexpr std::size_t kCompared = 64;
  const std::string typed = ascii_lower(word.substr(0, kCompared));
  std::optional<Suggestion> best;
  std::size_t fewest = 0;
  for (const std::string& candidate : known) {
    const std::size_t edits = edit_distance(typed, ascii_lower(candidate.substr(0, kCompared)));
    if (!best || edits < fewest) {
      fewest = edits;
      best = Suggestion{candidate, edits <= std::max<std::size_t>(1, typed.size() / 3)};
    }
  }
  return best;
}

std::string did_you_mean(std::string_view word, const std::vector<std::string>& known) {
  const auto nearest = nearest_word(word, known);
  return nearest && nearest->close ? "; did you mean " + nearest->word + "?" : "";
}

}  // namespace csqld
