#pragma once

#include <simdjson.h>

#include <memory>
#include <optional>
#include <stdexcept>
#include <string>

#include "parser/values/row.hpp"

// simdjson, for JSON on the data path. Everything here throws MalformedJson.
namespace csqld {

class MalformedJson : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

using JsonElement = simdjson::dom::element;

// Small documents share one parser for each thread: have one at a time, and not across a co_await.
class JsonDocument {
 public:
  explicit JsonDocument(std::string_view text);
  JsonElement root() const { return root_; }

 private:
  std::unique_ptr<simdjson::dom::parser> own_parser_;
  JsonElement root_;
};

// `what` names the element in the error.
simdjson::dom::array array_of(JsonElement element, std::string_view what);
simdjson::dom::object object_of(JsonElement element, std::string_view what);
std::string_view text_of(JsonElement element, std::string_view what);
std::size_t count_of(JsonElement element, std::string_view what);
Vector vector_of(JsonElement element, std::string_view what);

// Nothing if the member is missing or null.
std::optional<JsonElement> find_member(JsonElement object, std::string_view key);
JsonElement member(JsonElement object, std::string_view key);

Value to_value(JsonElement element);
Metadata to_metadata(JsonElement object_or_null);

}  // namespace csqld
