#include "router/backends/postgres/statement.hpp"

#include <fmt/format.h>
#include <libpq-fe.h>

#include <algorithm>
#include <array>
#include <bit>
#include <boost/endian/conversion.hpp>
#include <cstdlib>

#include "parser/values/value_text.hpp"

namespace csqld::postgres {

std::string Parameters::text(std::string_view value) {
  auto found = std::ranges::find_if(all_, [&](const Parameter& p) { return p.is_text && p.value == value; });
  if (found == all_.end()) {
    found = all_.insert(found, {std::string(value), true});
  }
  return fmt::format("${}", found - all_.begin() + 1);
}

std::string Parameters::add(std::string value, std::string_view type) {
  all_.push_back({std::move(value)});
  return type.empty() ? fmt::format("${}", all_.size()) : fmt::format("${}::{}", all_.size(), type);
}

std::string Parameters::list(std::span<const std::string> values, std::string_view element_type) {
  std::string literal = "{";
  for (const std::string& value : values) {
    literal += literal.size() > 1 ? ",\"" : "\"";
    for (const char c : value) {
      if (c == '"' || c == '\\') {
        literal += '\\';
      }
      literal += c;
    }
    literal += '"';
  }
  return add(std::move(literal) + '}', element_type.empty() ? "" : fmt::format("{}[]", element_type));
}

std::string Parameters::bytes(std::string_view value) {
  constexpr std::string_view kDigits = "0123456789abcdef";
  std::string hex = "\\x";
  hex.reserve(2 + (2 * value.size()));
  for (const char c : value) {
    hex += kDigits[static_cast<unsigned char>(c) >> 4U];
    hex += kDigits[static_cast<unsigned char>(c) & 15U];
  }
  return add(std::move(hex), "bytea");
}

// The dimension in 16 bits, 16 that are unused, and then the numbers, all big-endian.
std::string Parameters::vector(std::span<const float> numbers) {
  std::string binary(sizeof(float) * (1 + numbers.size()), '\0');
  auto append = [out = binary.begin()](std::uint32_t bits) mutable {
    const std::uint32_t big_endian = boost::endian::native_to_big(bits);
    out = std::ranges::copy(std::bit_cast<std::array<char, sizeof(bits)>>(big_endian), out).out;
  };
  append(static_cast<std::uint32_t>(std::min<std::size_t>(numbers.size(), INT16_MAX)) << 16U);
  for (const float number : numbers) {
    append(std::bit_cast<std::uint32_t>(number));
  }
  all_.push_back({.value = std::move(binary), .is_binary = true});
  return fmt::format("${}", all_.size());
}

std::string quoted_name(std::string_view name) {
  return in_quotes(name, '"');
}

std::int64_t integer_in(std::string_view bytes) {
  std::uint64_t bits = !bytes.empty() && static_cast<unsigned char>(bytes.front()) >= 0x80U ? ~0ULL : 0;
  for (const char byte : bytes) {
    bits = (bits << 8U) | static_cast<unsigned char>(byte);
  }
  return static_cast<std::int64_t>(bits);
}

ErrorCode Refusal::code_for_write() const {
  // A view that cannot be written, one's check option, a value too long for an index, and a trigger's
  // exception.
  static constexpr std::array<std::string_view, 6> kRefusedByTable = {"0A000", "42809", "55000",
                                                                      "44000", "54000", "P0001"};
  if (is_about_data() || std::ranges::count(kRefusedByTable, state_) > 0) {
    return ErrorCode::InvalidRow;
  }
  // A privilege is lacking, or the database is read-only.
  if (state_ == "42501" || state_ == "25006") {
    return ErrorCode::Forbidden;
  }
  return state_.starts_with("40") ? ErrorCode::Conflict : code();
}

bool Result::is_null(int column) const {
  return PQgetisnull(&result_, 0, column) != 0;
}

std::string_view Result::bytes(int column) const {
  return {PQgetvalue(&result_, 0, column), static_cast<std::size_t>(PQgetlength(&result_, 0, column))};
}

std::int64_t Result::integer(int column) const {
  return integer_in(bytes(column));
}

double Result::real(int column) const {
  return std::bit_cast<double>(integer(column));
}

std::size_t Result::rows_affected() const {
  return std::strtoull(PQcmdTuples(&result_), nullptr, 10);
}

std::vector<Result::Field> Result::fields() const {
  std::vector<Field> fields;
  for (int at = 0; at < PQnfields(&result_); ++at) {
    fields.push_back(
        {PQfname(&result_, at), PQftable(&result_, at), PQftype(&result_, at), PQfmod(&result_, at)});
  }
  return fields;
}

}  // namespace csqld::postgres
