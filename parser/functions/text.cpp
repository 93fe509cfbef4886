// Functions of text. They count characters, from 1.
#include <re2/re2.h>
#include <utf8proc.h>

#include <algorithm>
#include <array>
#include <memory>

#include "parser/base/checkpoint.hpp"
#include "parser/base/text.hpp"
#include "parser/functions/implementations.hpp"
#include "parser/values/pattern.hpp"

namespace csqld::functions {
namespace {

constexpr std::size_t kNotFound = std::string_view::npos;

// No text is this long, and sums of a few such counts cannot overflow.
std::int64_t count_at(const Arguments& arguments, std::size_t index) {
  constexpr std::int64_t kBeyondAnyText = std::int64_t{1} << 60U;
  return std::clamp(arguments.whole(index), -kBeyondAnyText, kBeyondAnyText);
}

std::int64_t signed_length(std::string_view text) {
  return static_cast<std::int64_t>(count_characters(text));
}

// The bytes of the first `count` characters.
std::size_t bytes_in(std::string_view text, std::int64_t count) {
  std::size_t at = 0;
  for (; count > 0 && at < text.size(); --count) {
    for (++at; at < text.size() && continues_character(text[at]); ++at) {
    }
  }
  return at;
}

// From 0, and without `to`.
std::string_view characters(std::string_view text, std::int64_t from, std::int64_t to) {
  text = text.substr(0, bytes_in(text, to));
  return text.substr(bytes_in(text, from));
}

Value in_case(std::string_view text, utf8proc_int32_t (*convert)(utf8proc_int32_t)) {
  std::string converted;
  converted.reserve(text.size());
  while (!text.empty()) {
    std::array<utf8proc_uint8_t, 4> bytes{};
    const std::size_t size = std::min(bytes.size(), bytes_in(text, 1));
    std::copy_n(text.begin(), size, bytes.begin());
    utf8proc_int32_t character = 0;
    if (utf8proc_iterate(bytes.data(), static_cast<utf8proc_ssize_t>(size), &character) > 0) {
      converted.append(bytes.begin(), bytes.begin() + utf8proc_encode_char(convert(character), bytes.data()));
    }
    text.remove_prefix(size);
  }
  return converted;
}

Value trimmed(const Arguments& arguments, bool start, bool end) {
  static constexpr std::string_view kSpaces =
      " \u00A0\u1680\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200A\u202F\u205F\u3000";
  const std::string_view unwanted = arguments.size() > 1 ? arguments.text(1) : kSpaces;
  const auto is_unwanted = [&](std::string_view character) {
    checkpoint();
    return !character.empty() && unwanted.find(character) != kNotFound;
  };
  std::string_view text = arguments.text(0);
  while (start && is_unwanted(text.substr(0, bytes_in(text, 1)))) {
    text.remove_prefix(bytes_in(text, 1));
  }
  while (end && !text.empty()) {
    std::size_t last = text.size() - 1;
    for (; last > 0 && continues_character(text[last]); --last) {
    }
    if (!is_unwanted(text.substr(last))) {
      break;
    }
    text = text.substr(0, last);
  }
  return text;
}

// Calls `visit` with each piece between separators, until it returns false.
template <class Visitor>
void for_each_field(std::string_view text, std::string_view separator, Visitor visit) {
  constexpr std::size_t kFieldsApart = 4096;
  for (std::size_t from = 0, fields = 1; from != kNotFound; ++fields) {
    const std::size_t end = find_text(text, separator, from);
    if (!visit(text.substr(from, end - from))) {
      return;
    }
    from = end == kNotFound ? end : end + separator.size();
    if (fields % kFieldsApart == 0) {
      checkpoint();
    }
  }
}

std::size_t count_fields(std::string_view text, std::string_view separator) {
  std::size_t count = 0;
  for_each_field(text, separator, [&](std::string_view /*field*/) { return ++count > 0; });
  return count;
}

// The pattern is nearly always the same from row to row, so a thread keeps the last few.
const RE2& compiled(std::string_view pattern) {
  constexpr std::int64_t kBytesEach = 1 << 20;
  thread_local std::array<std::unique_ptr<RE2>, 4> recent;
  for (const auto& regex : recent) {
    if (regex && regex->pattern() == pattern) {
      return *regex;
    }
  }
  RE2::Options options;
  options.set_log_errors(false);
  options.set_max_mem(kBytesEach);
  auto regex = std::make_unique<RE2>(std::string(pattern), options);
  if (!regex->ok()) {
    throw FunctionError("the regular expression is not valid: " + abbreviate(regex->error()));
  }
  std::shift_right(recent.begin(), recent.end(), 1);
  recent.front() = std::move(regex);
  return *recent.front();
}

}  // namespace

Value lower(const Arguments& arguments) {
  return in_case(arguments.text(0), utf8proc_tolower);
}

Value upper(const Arguments& arguments) {
  return in_case(arguments.text(0), utf8proc_toupper);
}

Value length(const Arguments& arguments) {
  return arguments[0].is_array() ? arguments[0].array().size() : count_characters(arguments.text(0));
}

Value substring(const Arguments& arguments) {
  const std::string_view text = arguments.text(0);
  const std::int64_t start = count_at(arguments, 1);
  const std::int64_t from = start < 0 ? signed_length(text) + start : start - 1;
  if (arguments.size() < 3) {
    return text.substr(bytes_in(text, from));
  }
  const std::int64_t to = from + count_at(arguments, 2);
  return characters(text, std::min(from, to), std::max(from, to));
}

Value left(const Arguments& arguments) {
  const std::int64_t count = count_at(arguments, 1);
  return characters(arguments.text(0), 0, count < 0 ? signed_length(arguments.text(0)) + count : count);
}

Value right(const Arguments& arguments) {
  const std::string_view text = arguments.text(0);
  const std::int64_t count = count_at(arguments, 1);
  return text.substr(bytes_in(text, count < 0 ? -count : signed_length(text) - count));
}

Value trim_both(const Arguments& arguments) {
  return trimmed(arguments, true, true);
}

Value trim_start(const Arguments& arguments) {
  return trimmed(arguments, true, false);
}

Value trim_end(const Arguments& arguments) {
  return trimmed(arguments, false, true);
}

Value replace(const Arguments& arguments) {
  const std::string_view text = arguments.text(0);
  const std::string_view old = arguments.text(1);
  const std::string_view replacement = arguments.text(2);
  if (old.empty()) {
    return text;
  }
  std::size_t left = count_fields(text, old) - 1;
  const std::size_t size = text.size() - (left * old.size()) + (left * replacement.size());
  arguments.require_room(size);
  std::string replaced;
  replaced.reserve(size);
  for_each_field(text, old, [&](std::string_view field) {
    replaced.append(field).append(left > 0 ? replacement : "");
    return left-- > 0;
  });
  return replaced;
}

Value position(const Arguments& arguments) {
  const std::size_t found = find_text(arguments.text(0), arguments.text(1));
  return found == kNotFound ? 0 : count_characters(arguments.text(0).substr(0, found)) + 1;
}

Value split_part(const Arguments& arguments) {
  const std::string_view text = arguments.text(0);
  const std::string_view separator = arguments.text(1);
  std::int64_t wanted = count_at(arguments, 2);
  if (wanted < 0) {
    wanted += 1 + (separator.empty() ? signed_length(text)
                                     : static_cast<std::int64_t>(count_fields(text, separator)));
  }
  if (separator.empty()) {
    return characters(text, wanted - 1, wanted);
  }
  std::string_view found;
  for_each_field(text, separator, [&](std::string_view field) {
    found = --wanted == 0 ? field : found;
    return wanted > 0;
  });
  return found;
}

Value concat(const Arguments& arguments) {
  std::string text;
  for (const Value* value : arguments.all()) {
    if (!value->is_absent()) {
      arguments.require_room(text.size() + value->bytes());
      text += as_text(*value);
    }
  }
  return text;
}

Value append(const Arguments& arguments) {
  if (!arguments[0].is_array() && !arguments[1].is_array()) {
    return concat(arguments);
  }
  arguments.require_room(arguments[0].bytes() + arguments[1].bytes());
  Value::Array both;
  for (const Value* part : arguments.all()) {
    std::ranges::copy(part->is_array() ? std::span(part->array()) : std::span(part, 1),
                      std::back_inserter(both));
  }
  return Value(std::move(both));
}

Value starts_with(const Arguments& arguments) {
  return arguments.text(0).starts_with(arguments.text(1));
}

Value ends_with(const Arguments& arguments) {
  return arguments.text(0).ends_with(arguments.text(1));
}

Value regexp_extract(const Arguments& arguments) {
  std::array<re2::StringPiece, 10> groups;
  const std::int64_t group = arguments.size() > 2 ? arguments.whole(2) : 0;
  if (group < 0 || group >= std::ssize(groups)) {
    throw FunctionError("regexp_extract takes a group from 0 to 9");
  }
  const std::string& text = arguments[0].string();
  const RE2& regex = compiled(arguments.text(1));
  require_brief_match(arguments[0], static_cast<std::size_t>(regex.ProgramSize()));
  const bool found =
      regex.Match(text, 0, text.size(), RE2::UNANCHORED, groups.data(), static_cast<int>(group + 1));
  const re2::StringPiece& piece = groups.at(static_cast<std::size_t>(group));
  return found ? std::string(piece.begin(), piece.end()) : std::string();
}

}  // namespace csqld::functions
