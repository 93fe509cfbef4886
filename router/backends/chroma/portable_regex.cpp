#include "router/backends/chroma/portable_regex.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cctype>

namespace csqld::chroma {
namespace {

class RegexTranslator {
 public:
  explicit RegexTranslator(std::string_view regex) : rest_(regex) {}

  std::optional<std::string> run() {
    if (rest_.starts_with("(?s)") || rest_.starts_with("(?i)")) {
      copy(4);
    }
    while (!rest_.empty()) {
      if (!step()) {
        return std::nullopt;
      }
    }
    return out_;
  }

 private:
  bool step() {
    switch (rest_.front()) {
      case '\\':
        return escape(false);
      case '[':
        return character_class();
      case '{':
        return repetition();
      case '(':
        if (rest_.starts_with("(?")) {
          return rest_.starts_with("(?:") && copy(3);
        }
        return copy(1);
      default:
        return rest_.front() != '\0' && copy(1);
    }
  }

  bool copy(std::size_t length) { return replace(length, rest_.substr(0, length)); }

  bool replace(std::size_t length, std::string_view text) {
    out_ += text;
    rest_.remove_prefix(length);
    return true;
  }

  static std::string_view ascii_class(char letter) {
    switch (letter) {
      case 'd':
        return "0-9";
      case 'w':
        return "0-9A-Za-z_";
      case 's':
        return R"(\t\n\f\r\x20)";
      default:
        return {};
    }
  }

  bool escape(bool in_class) {
    const char letter = rest_.size() > 1 ? rest_[1] : '\0';
    if (const std::string_view members = ascii_class(letter); !members.empty()) {
      // Beside a hyphen, the members could be read as the end of a range.
      const bool by_hyphen =
          out_.ends_with('-') || (rest_.substr(2).starts_with('-') && !rest_.substr(2).starts_with("-]"));
      return in_class ? !by_hyphen && replace(2, members) : replace(2, fmt::format("[{}]", members));
    }
    if (letter == 'n' || letter == 't' || letter == 'r') {
      return copy(2);
    }
    return std::ispunct(static_cast<unsigned char>(letter)) != 0 &&
           replace(2, fmt::format("\\x{:02x}", static_cast<unsigned char>(letter)));
  }

  bool character_class() {
    copy(rest_.starts_with("[^") ? 2 : 1);
    if (rest_.starts_with(']') || (rest_.starts_with('-') && !rest_.starts_with("-]"))) {
      return false;
    }
    while (!rest_.empty() && rest_.front() != ']') {
      // Chroma reads these as nested classes and set operations.
      if (rest_.front() == '[' || rest_.starts_with("&&") || rest_.starts_with("--") ||
          rest_.starts_with("~~") || !(rest_.front() == '\\' ? escape(true) : copy(1))) {
        return false;
      }
    }
    return !rest_.empty() && copy(1);
  }

  // {n}, {n,} or {n,m}, small enough for Chroma to compile. Anything else is literal text to RE2 alone.
  bool repetition() {
    const std::size_t close = rest_.find('}');
    if (close == std::string_view::npos || out_.empty()) {
      return false;
    }
    const std::string_view counts = rest_.substr(1, close - 1);
    const std::size_t comma = std::min(counts.find(','), counts.size());
    const auto is_small = [](std::string_view digits) {
      return digits.size() <= 2 && !(digits.size() == 2 && digits.front() == '0') &&
             digits.find_first_not_of("0123456789") == std::string_view::npos;
    };
    return comma > 0 && is_small(counts.substr(0, comma)) &&
           is_small(counts.substr(std::min(comma + 1, counts.size()))) && copy(close + 1);
  }

  std::string_view rest_;
  std::string out_;
};

}  // namespace

std::optional<std::string> portable_regex(std::string_view regex) {
  constexpr std::ptrdiff_t kMostGroups = 40;
  return std::ranges::count(regex, '(') > kMostGroups ? std::nullopt : RegexTranslator(regex).run();
}

}  // namespace csqld::chroma
