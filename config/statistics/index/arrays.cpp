#include "config/statistics/index/arrays.hpp"

#include <algorithm>
#include <cstring>
#include <stdexcept>

namespace csqld {
namespace {

constexpr std::size_t kAlignment = 8;
constexpr unsigned kVarintBits = 7;
constexpr unsigned kVarintMore = 1U << kVarintBits;

template <class T>
std::string bytes_of_number(T number) {
  std::string bytes(sizeof(T), 0);
  std::memcpy(bytes.data(), &number, sizeof(T));
  return bytes;
}

template <class T>
T number_from(std::string_view bytes) {
  T number{};
  std::memcpy(&number, bytes.data(), sizeof(T));
  return number;
}

std::size_t padding_after(std::size_t bytes) {
  return (kAlignment - (bytes % kAlignment)) % kAlignment;
}

}  // namespace

bool Texts::contains(std::string_view text) const {
  const auto text_of = [&](const std::uint32_t& end) {
    return (*this)[static_cast<std::size_t>(&end - ends.data())];
  };
  return std::ranges::binary_search(ends, text, {}, text_of);
}

void ArrayWriter::put_number(std::uint64_t number) {
  bytes_ += bytes_of_number(number);
}

void ArrayWriter::put_bytes(std::string_view bytes) {
  put_number(bytes.size());
  bytes_.append(bytes).append(padding_after(bytes.size()), 0);
}

void ArrayWriter::put_texts(std::span<const std::string_view> texts) {
  std::vector<std::uint32_t> ends;
  std::string joined;
  for (const std::string_view text : texts) {
    ends.push_back(static_cast<std::uint32_t>(joined.append(text).size()));
  }
  put(ends);
  put_bytes(joined);
}

std::string_view ArrayReader::advance(std::size_t bytes) {
  if (bytes > rest_.size()) {
    throw std::runtime_error("it is cut short");
  }
  const std::string_view taken = rest_.substr(0, bytes);
  rest_.remove_prefix(bytes);
  return taken;
}

std::uint64_t ArrayReader::take_number() {
  return number_from<std::uint64_t>(advance(sizeof(std::uint64_t)));
}

std::string_view ArrayReader::take_bytes() {
  const std::string_view bytes = advance(take_number());
  advance(padding_after(bytes.size()));
  return bytes;
}

Texts ArrayReader::take_texts() {
  const auto ends = take<std::uint32_t>();
  return {ends, take_bytes()};
}

void append_varint(std::string& out, std::size_t number) {
  for (; number >= kVarintMore; number >>= kVarintBits) {
    out += static_cast<char>(number | kVarintMore);
  }
  out += static_cast<char>(number);
}

std::size_t take_varint(std::string_view& bytes) {
  std::size_t number = 0;
  for (unsigned shift = 0;; shift += kVarintBits) {
    const std::size_t byte = static_cast<unsigned char>(bytes.front());
    bytes.remove_prefix(1);
    number |= (byte % kVarintMore) << shift;
    if (byte < kVarintMore) {
      return number;
    }
  }
}

std::string encode_value(const Value& value) {
  switch (value.kind()) {
    case Kind::Boolean:
      return value.boolean() ? "t" : "f";
    case Kind::Number:
      return value.is_integer() ? "i" + bytes_of_number(value.integer())
                                : "r" + bytes_of_number(value.number());
    case Kind::String:
      return "s" + value.string();
    case Kind::Object:
      return "o" + value.object().json;
    case Kind::Absent:
      return "-";
    case Kind::Array:
      break;
  }
  std::string bytes = "a";
  for (const Value& element : value.array()) {
    const std::string part = encode_value(element);
    append_varint(bytes, part.size());
    bytes += part;
  }
  return bytes;
}

Value decode_value(std::string_view bytes) {
  std::string_view rest = bytes.substr(1);
  switch (bytes.front()) {
    case 't':
    case 'f':
      return bytes.front() == 't';
    case 'i':
      return number_from<std::int64_t>(rest);
    case 'r':
      return number_from<double>(rest);
    case 's':
      return rest;
    case 'o':
      return Value(Value::Object{std::string(rest)});
    case 'a':
      break;
    default:
      return {};
  }
  Value::Array elements;
  while (!rest.empty()) {
    const std::size_t size = take_varint(rest);
    elements.push_back(decode_value(rest.substr(0, size)));
    rest.remove_prefix(size);
  }
  return Value(std::move(elements));
}

}  // namespace csqld
