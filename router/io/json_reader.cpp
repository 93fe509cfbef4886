#include "router/io/json_reader.hpp"

#include <fmt/core.h>

#include "parser/syntax/literals.hpp"

namespace csqld {
namespace {

template <class T>
T typed(JsonElement element, std::string_view what, std::string_view wanted) {
  T value{};
  if (element.get(value) != simdjson::SUCCESS) {
    throw MalformedJson(fmt::format("{} must be {}", what, wanted));
  }
  return value;
}

std::string_view describe_fault(simdjson::error_code error) {
  switch (error) {
    case simdjson::UTF8_ERROR:
      return "the text is not UTF-8";
    case simdjson::DEPTH_ERROR:
      return "the JSON nests too deep";
    case simdjson::NUMBER_ERROR:
      return "the JSON has a number that is malformed or out of range";
    case simdjson::UNESCAPED_CHARS:
      return "the JSON has a raw line break or control character in a string";
    case simdjson::UNCLOSED_STRING:
      return "the JSON has a string that is not closed";
    case simdjson::STRING_ERROR:
      return "the JSON has a bad escape in a string";
    default:
      return "the text is not valid JSON";
  }
}

}  // namespace

JsonDocument::JsonDocument(std::string_view text) {
  // A parser keeps the memory of its largest document.
  constexpr std::size_t kLargestShared = std::size_t{64} * 1024;
  thread_local simdjson::dom::parser shared_parser;
  if (text.size() > kLargestShared) {
    own_parser_ = std::make_unique<simdjson::dom::parser>();
  }
  const auto error = (own_parser_ ? *own_parser_ : shared_parser)
                         .parse(text.empty() ? "" : text.data(), text.size())
                         .get(root_);
  if (error != simdjson::SUCCESS) {
    throw MalformedJson(std::string(describe_fault(error)));
  }
}

simdjson::dom::array array_of(JsonElement element, std::string_view what) {
  return typed<simdjson::dom::array>(element, what, "a list");
}

simdjson::dom::object object_of(JsonElement element, std::string_view what) {
  return typed<simdjson::dom::object>(element, what, "an object");
}

std::string_view text_of(JsonElement element, std::string_view what) {
  return typed<std::string_view>(element, what, "a string");
}

std::size_t count_of(JsonElement element, std::string_view what) {
  return typed<std::uint64_t>(element, what, "a whole number from 0");
}

Vector vector_of(JsonElement element, std::string_view what) {
  constexpr std::string_view kWanted = "a list of numbers within the range of 32-bit floats";
  const auto numbers = typed<simdjson::dom::array>(element, what, kWanted);
  Vector vector;
  vector.reserve(numbers.size());
  for (const JsonElement number : numbers) {
    const auto narrow = to_vector_element(typed<double>(number, what, kWanted));
    if (!narrow) {
      throw MalformedJson(fmt::format("{} must be {}", what, kWanted));
    }
    vector.push_back(*narrow);
  }
  return vector;
}

std::optional<JsonElement> find_member(JsonElement object, std::string_view key) {
  JsonElement found;
  return object.at_key(key).get(found) == simdjson::SUCCESS && !found.is_null() ? std::optional(found)
                                                                                : std::nullopt;
}

JsonElement member(JsonElement object, std::string_view key) {
  if (const auto found = find_member(object, key)) {
    return *found;
  }
  throw MalformedJson(fmt::format("\"{}\" is missing", key));
}

Value to_value(JsonElement element) {
  using Type = simdjson::dom::element_type;
  switch (element.type()) {
    case Type::STRING:
      return element.get_string().value_unsafe();
    case Type::INT64:
      return element.get_int64().value_unsafe();
    case Type::UINT64:
    case Type::DOUBLE:
      return element.get_double().value_unsafe();
    case Type::BOOL:
      return element.get_bool().value_unsafe();
    case Type::OBJECT:
      return Value(Value::Object{simdjson::minify(element)});
    case Type::NULL_VALUE:
      return {};
    case Type::ARRAY:
      break;
  }
  Value::Array elements;
  for (const JsonElement child : array_of(element, "")) {
    elements.push_back(to_value(child));
  }
  return Value(std::move(elements));
}

Metadata to_metadata(JsonElement object_or_null) {
  if (object_or_null.is_null()) {
    return {};
  }
  const auto object = object_of(object_or_null, "metadata");
  std::vector<Metadata::Entry> entries;
  entries.reserve(object.size());
  for (const auto field : object) {
    entries.emplace_back(field.key, to_value(field.value));
  }
  return Metadata(std::move(entries));
}

}  // namespace csqld
