#include "server/cli/client/load/python_literal.hpp"

#include <utf8proc.h>

#include <array>
#include <charconv>

#include "parser/values/value_text.hpp"
#include "server/cli/client/load/number_text.hpp"

namespace csqld::client {
namespace {

// Each member that reads appends to the JSON, and is false if the text is not what it reads.
class LiteralReader {
 public:
  explicit LiteralReader(std::string_view text) : rest_(text) {}

  std::optional<std::string> read() {
    return value(0) && rest_.empty() ? std::optional(json_) : std::nullopt;
  }

 private:
  bool take(std::string_view wanted) {
    const bool found = rest_.starts_with(wanted);
    rest_.remove_prefix(found ? wanted.size() : 0);
    return found;
  }

  bool skip_blanks() {
    const std::size_t blanks = std::min(rest_.size(), rest_.find_first_not_of(" \n\t"));
    rest_.remove_prefix(blanks);
    return blanks > 0;
  }

  bool value(int depth) {
    constexpr int kDeepest = 2;
    if (depth < kDeepest && take("[")) {
      return elements('[', ']', depth);
    }
    if (depth == 0 && take("{")) {
      return elements('{', '}', depth);
    }
    // As in np.float32(0.5).
    if (depth > 0 && take("np.")) {
      rest_.remove_prefix(std::min(rest_.size(), rest_.find_first_of("(,] ")));
      return take("(") && scalar() && take(")");
    }
    return depth > 0 && scalar();
  }

  // NumPy sets them apart by blanks alone.
  bool elements(char opening, char closing, int depth) {
    json_ += opening;
    skip_blanks();
    for (bool is_first = true, is_apart = true; !take({&closing, 1}); is_first = false) {
      json_ += is_first ? "" : ",";
      if (!is_apart || (opening == '{' && !key()) || !value(depth + 1)) {
        return false;
      }
      const bool has_blank = skip_blanks();
      is_apart = take(",") || has_blank;
      skip_blanks();
    }
    json_ += closing;
    return true;
  }

  bool key() {
    if (!string() || !take(":")) {
      return false;
    }
    json_ += ':';
    skip_blanks();
    return true;
  }

  bool scalar() {
    for (const auto& [word, json] : {std::pair("True", "true"), {"False", "false"}, {"None", "null"}}) {
      if (take(word)) {
        json_ += json;
        return true;
      }
    }
    return rest_.starts_with('\'') || rest_.starts_with('"') ? string() : number();
  }

  bool number() {
    std::string text(rest_.substr(0, rest_.find_first_of(",]}) \n\t")));
    rest_.remove_prefix(text.size());
    // NumPy prints 1. and 1.e-05.
    if (const std::size_t point = text.find('.');
        point > 0 && point < text.size() && (point + 1 == text.size() || text[point + 1] == 'e')) {
      text.insert(point + 1, "0");
    }
    const auto read = read_number_text(text, '.');
    json_ += read ? read->json : "";
    return read && !read->is_code && !read->is_grouped;
  }

  bool string() {
    const std::string_view quote = rest_.substr(0, 1);
    if (!take("'") && !take("\"")) {
      return false;
    }
    std::string text;
    while (!take(quote)) {
      if (take("\\")) {
        if (!escape(text)) {
          return false;
        }
      } else if (rest_.empty()) {
        return false;
      } else {
        text += rest_.front();
        rest_.remove_prefix(1);
      }
    }
    append_json_string(json_, text);
    return true;
  }

  bool escape(std::string& text) {
    for (const auto& [written, meant] :
         {std::pair("n", '\n'), {"t", '\t'}, {"r", '\r'}, {"\\", '\\'}, {"'", '\''}, {"\"", '"'}}) {
      if (take(written)) {
        text += meant;
        return true;
      }
    }
    for (const auto& [letter, digits] : {std::pair("x", std::size_t{2}), {"u", 4}, {"U", 8}}) {
      if (take(letter)) {
        return code_point(digits, text);
      }
    }
    return false;
  }

  bool code_point(std::size_t digits, std::string& text) {
    const std::string_view hex = rest_.substr(0, digits);
    utf8proc_int32_t code = -1;
    if (std::from_chars(hex.begin(), hex.end(), code, 16).ptr != hex.end() ||
        !utf8proc_codepoint_valid(code)) {
      return false;
    }
    rest_.remove_prefix(hex.size());
    std::array<utf8proc_uint8_t, 4> bytes{};
    text.append(bytes.begin(), bytes.begin() + utf8proc_encode_char(code, bytes.data()));
    return true;
  }

  std::string_view rest_;
  std::string json_;
};

}  // namespace

std::optional<std::string> python_literal_as_json(std::string_view text) {
  return LiteralReader(text).read();
}

}  // namespace csqld::client
