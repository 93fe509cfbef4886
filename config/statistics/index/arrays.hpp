#pragma once

#include <bit>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "parser/values/value.hpp"

// An index is a sequence of arrays, which are used where they lie in its file.
namespace csqld {

static_assert(std::endian::native == std::endian::little);

// Strings that lie end to end.
struct Texts {
  std::span<const std::uint32_t> ends;
  std::string_view bytes;

  std::size_t size() const { return ends.size(); }
  std::string_view operator[](std::size_t at) const {
    const std::size_t start = at == 0 ? 0 : ends[at - 1];
    return bytes.substr(start, ends[at] - start);
  }
  // They must be in order.
  bool contains(std::string_view text) const;
};

class ArrayWriter {
 public:
  void put_bytes(std::string_view bytes);
  void put_number(std::uint64_t number);
  void put_texts(std::span<const std::string_view> texts);
  template <class T>
  void put(const std::vector<T>& array) {
    put_bytes({reinterpret_cast<const char*>(array.data()), array.size() * sizeof(T)});
  }

  std::string take() { return std::move(bytes_); }

 private:
  std::string bytes_;
};

// Throws if the bytes end early. They must start at a multiple of 8.
class ArrayReader {
 public:
  explicit ArrayReader(std::string_view bytes) : rest_(bytes) {}

  bool done() const { return rest_.empty(); }
  std::string_view take_bytes();
  std::uint64_t take_number();
  Texts take_texts();
  template <class T>
  std::span<const T> take() {
    const std::string_view bytes = take_bytes();
    return {reinterpret_cast<const T*>(bytes.data()), bytes.size() / sizeof(T)};
  }

 private:
  std::string_view advance(std::size_t bytes);

  std::string_view rest_;
};

// Seven bits to a byte.
void append_varint(std::string& out, std::size_t number);
std::size_t take_varint(std::string_view& bytes);

// It tells 1 from 1.0.
std::string encode_value(const Value& value);
Value decode_value(std::string_view bytes);

}  // namespace csqld
