#pragma once

#include <nlohmann/json_fwd.hpp>
#include <optional>
#include <string>
#include <vector>

#include "parser/values/value.hpp"

namespace csqld {

using Json = nlohmann::json;
using OrderedJson = nlohmann::ordered_json;

// Accepts comments. Throws with a line and column, and without quoting the text, which may hold secrets.
Json parse_json_document(const std::string& text);

Json json_of(const Value& value);
Value value_of(const Json& json);

// A place in a JSON document, which must outlive it. Each accessor throws an Error that gives the path.
class JsonNode {
 public:
  explicit JsonNode(const Json& json, std::string path = {}, std::string key = {})
      : json_(&json), path_(std::move(path)), key_(std::move(key)) {}

  const Json& json() const { return *json_; }
  const std::string& key() const { return key_; }
  [[noreturn]] void fail(const std::string& problem) const;

  // Refuses any other key, and names the nearest.
  void allow_only(const std::vector<std::string>& keys) const;
  std::optional<JsonNode> find(const std::string& key) const;
  JsonNode at(const std::string& key) const;
  std::vector<JsonNode> members() const;
  std::vector<JsonNode> elements() const;

  std::string text() const;                // never empty
  std::vector<std::string> texts() const;  // of a list, or of one string
  std::size_t choice(const std::vector<std::string>& words) const;
  std::size_t count(std::size_t least = 1, std::size_t most = std::size_t{1} << 40U) const;
  bool flag() const;
  Value scalar() const;

 private:
  JsonNode child(const Json& json, const std::string& key) const;
  void require_object() const;

  const Json* json_;
  std::string path_;
  std::string key_;
};

}  // namespace csqld
