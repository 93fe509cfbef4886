#include "parser/values/value.hpp"

#include <xxhash.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>

namespace csqld {
namespace {

constexpr double kTwoTo63 = 9223372036854775808.0;

std::weak_ordering compare_doubles(double a, double b) {
  if (a < b) {
    return std::weak_ordering::less;
  }
  return a > b ? std::weak_ordering::greater : std::weak_ordering::equivalent;
}

// Converting the integer to a double would make 2^53 + 1 equal 2^53.
std::weak_ordering compare_exactly(std::int64_t a, double b) {
  if (b >= kTwoTo63 || b < -kTwoTo63) {
    return compare_doubles(0, b);
  }
  const auto whole = static_cast<std::int64_t>(b);
  return a == whole ? compare_doubles(std::trunc(b), b) : a <=> whole;
}

std::weak_ordering compare_numbers(const Value& a, const Value& b) {
  if (a.is_integer()) {
    return b.is_integer() ? a.integer() <=> b.integer() : compare_exactly(a.integer(), b.number());
  }
  return b.is_integer() ? 0 <=> compare_exactly(b.integer(), a.number())
                        : compare_doubles(a.number(), b.number());
}

}  // namespace

std::string_view name_of(Kind kind) {
  static constexpr std::array<std::string_view, kKindCount> kNames = {"boolean", "number", "string",
                                                                      "array",   "object", "absent"};
  return kNames.at(static_cast<std::size_t>(kind));
}

Kind Value::kind() const {
  static constexpr std::array kByIndex = {Kind::Boolean, Kind::Number, Kind::Number, Kind::String,
                                          Kind::Array,   Kind::Object, Kind::Absent};
  return kByIndex[data_.index()];
}

Value Value::canonical() const {
  const double* real = std::get_if<double>(&data_);
  if (real != nullptr && *real == std::trunc(*real) && *real >= -kTwoTo63 && *real < kTwoTo63) {
    return static_cast<std::int64_t>(*real);
  }
  return *this;
}

std::uint64_t Value::hash() const {
  auto hash = static_cast<std::uint64_t>(kind());
  switch (kind()) {
    case Kind::Boolean:
      return mix_hashes(hash, boolean() ? 1 : 0);
    case Kind::Number: {
      const Value plain = canonical();
      return plain.is_integer() ? mix_hashes(hash, static_cast<std::uint64_t>(plain.integer()))
                                : mix_hashes(~hash, std::bit_cast<std::uint64_t>(plain.number()));
    }
    case Kind::String:
      return hash_bytes(string(), hash);
    case Kind::Array:
      for (const Value& element : array()) {
        hash = mix_hashes(hash, element.hash());
      }
      return hash;
    case Kind::Object:
      return hash_bytes(object().json, hash);
    case Kind::Absent:
      break;
  }
  return hash;
}

std::size_t Value::bytes() const {
  std::size_t total = sizeof(Value);
  if (is_string()) {
    total += string().size();
  } else if (is_array()) {
    for (const Value& element : array()) {
      total += element.bytes();
    }
  } else if (kind() == Kind::Object) {
    total += object().json.size();
  }
  return total;
}

std::weak_ordering operator<=>(const Value& a, const Value& b) {
  if (a.is_integer() && b.is_integer()) {
    return a.integer() <=> b.integer();
  }
  const Kind kind = a.kind();
  if (kind != b.kind()) {
    return kind <=> b.kind();
  }
  switch (kind) {
    case Kind::Boolean:
      return a.boolean() <=> b.boolean();
    case Kind::Number:
      return compare_numbers(a, b);
    case Kind::String:
      return a.string().compare(b.string()) <=> 0;
    case Kind::Array:
      return std::lexicographical_compare_three_way(a.array().begin(), a.array().end(), b.array().begin(),
                                                    b.array().end());
    case Kind::Object:
      return a.object().json.compare(b.object().json) <=> 0;
    case Kind::Absent:
      break;
  }
  return std::weak_ordering::equivalent;
}

std::uint64_t hash_bytes(std::string_view bytes, std::uint64_t seed) {
  return XXH3_64bits_withSeed(bytes.data(), bytes.size(), seed);
}

std::uint64_t mix_hashes(std::uint64_t a, std::uint64_t b) {
  // The finaliser of SplitMix64.
  std::uint64_t x = (a * 0x9E3779B97F4A7C15U) + b + 0x632BE59BD9B4E019U;
  x = (x ^ (x >> 30U)) * 0xBF58476D1CE4E5B9U;
  x = (x ^ (x >> 27U)) * 0x94D049BB133111EBU;
  return x ^ (x >> 31U);
}

}  // namespace csqld
