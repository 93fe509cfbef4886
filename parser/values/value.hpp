#pragma once

#include <bitset>
#include <compare>
#include <cstdint>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

namespace csqld {

// In sort order.
enum class Kind : std::uint8_t { Boolean, Number, String, Array, Object, Absent };
inline constexpr std::size_t kKindCount = 6;

std::string_view name_of(Kind kind);

// A set of kinds.
using Kinds = std::bitset<kKindCount>;
constexpr Kinds only(Kind kind) {
  return {1ULL << static_cast<unsigned>(kind)};
}

// What a column holds. Values of all kinds share one total order, in which 1 equals 1.0.
class Value {
 public:
  using Array = std::vector<Value>;
  // JSON that queries pass along but do not look into.
  struct Object {
    std::string json;
  };

  Value() = default;
  Value(bool value) : data_(value) {}
  Value(int value) : data_(std::int64_t{value}) {}
  Value(std::int64_t value) : data_(value) {}
  Value(std::size_t value) : data_(static_cast<std::int64_t>(value)) {}
  Value(double value) : data_(value) {}
  Value(const char* value) : data_(std::string(value)) {}
  Value(std::string_view value) : data_(std::string(value)) {}
  Value(std::string value) : data_(std::move(value)) {}
  explicit Value(Array value) : data_(std::move(value)) {}
  explicit Value(Object value) : data_(std::move(value)) {}

  Kind kind() const;
  bool is_absent() const { return std::holds_alternative<std::monostate>(data_); }
  bool is_integer() const { return std::holds_alternative<std::int64_t>(data_); }
  bool is_number() const { return is_integer() || std::holds_alternative<double>(data_); }
  bool is_string() const { return std::holds_alternative<std::string>(data_); }
  bool is_array() const { return std::holds_alternative<Array>(data_); }
  bool is_scalar() const { return kind() <= Kind::String; }

  bool boolean() const { return std::get<bool>(data_); }
  std::int64_t integer() const { return std::get<std::int64_t>(data_); }
  double number() const { return is_integer() ? static_cast<double>(integer()) : std::get<double>(data_); }
  const std::string& string() const { return std::get<std::string>(data_); }
  const Array& array() const { return std::get<Array>(data_); }
  const Object& object() const { return std::get<Object>(data_); }

  // The same value, held as an integer if it is a whole number that fits one.
  Value canonical() const;

  // Equal values hash alike. Stored statistics depend on the result, so it must never change.
  std::uint64_t hash() const;

  // Roughly the memory that the value takes.
  std::size_t bytes() const;

  friend std::weak_ordering operator<=>(const Value& a, const Value& b);
  friend bool operator==(const Value& a, const Value& b) { return std::is_eq(a <=> b); }

 private:
  std::variant<bool, std::int64_t, double, std::string, Array, Object, std::monostate> data_{
      std::monostate{}};
};

std::uint64_t hash_bytes(std::string_view bytes, std::uint64_t seed = 0);
std::uint64_t mix_hashes(std::uint64_t a, std::uint64_t b);

struct ValueHash {
  std::size_t operator()(const Value& value) const { return value.hash(); }
};

}  // namespace csqld
