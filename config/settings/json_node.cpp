#include "config/settings/json_node.hpp"

#include <fmt/core.h>

#include <limits>
#include <nlohmann/json.hpp>
#include <set>

#include "parser/base/error.hpp"
#include "parser/base/text.hpp"

namespace csqld {

Json parse_json_document(const std::string& text) {
  constexpr int kDeepest = 32;
  std::vector<std::set<std::string>> open_objects;
  const auto check = [&](int depth, Json::parse_event_t event, Json& parsed) {
    if (depth > kDeepest) {
      throw Error(ErrorCode::InvalidConfig, fmt::format("the JSON nests more than {} deep", kDeepest));
    }
    if (event == Json::parse_event_t::object_start) {
      open_objects.emplace_back();
    } else if (event == Json::parse_event_t::object_end) {
      open_objects.pop_back();
    } else if (event == Json::parse_event_t::key &&
               !open_objects.back().insert(parsed.get<std::string>()).second) {
      throw Error(ErrorCode::InvalidConfig,
                  fmt::format("the key {} appears twice in one object", parsed.dump()));
    }
    return true;
  };
  try {
    return Json::parse(text, check, true, true);
  } catch (const Json::parse_error& error) {
    const Position place = locate(text, error.byte == 0 ? 0 : error.byte - 1);
    std::string_view cause = error.what();
    cause = cause.substr(0, cause.find("; last read"));
    cause = cause.substr(std::min(cause.find(" - ") + 3, cause.size()));
    throw Error(ErrorCode::InvalidConfig,
                fmt::format("line {}, column {}: not valid JSON: {}", place.line, place.column, cause));
  } catch (const Json::out_of_range&) {
    throw Error(ErrorCode::InvalidConfig, "the JSON holds a number that is out of range");
  }
}

Json json_of(const Value& value) {
  switch (value.kind()) {
    case Kind::Boolean:
      return value.boolean();
    case Kind::Number:
      return value.is_integer() ? Json(value.integer()) : Json(value.number());
    case Kind::String:
      return value.string();
    case Kind::Object:
      return Json::parse(value.object().json);
    case Kind::Absent:
      return nullptr;
    case Kind::Array:
      break;
  }
  Json list = Json::array();
  for (const Value& element : value.array()) {
    list.push_back(json_of(element));
  }
  return list;
}

Value value_of(const Json& json) {
  if (json.is_boolean()) {
    return json.get<bool>();
  }
  if (json.is_string()) {
    return json.get<std::string>();
  }
  if (!json.is_number()) {
    return {};
  }
  const bool too_large =
      json.is_number_unsigned() && json.get<std::uint64_t>() > std::numeric_limits<std::int64_t>::max();
  return json.is_number_float() || too_large ? Value(json.get<double>()) : Value(json.get<std::int64_t>());
}

void JsonNode::fail(const std::string& problem) const {
  throw Error(ErrorCode::InvalidConfig, path_.empty() ? problem : path_ + ": " + problem);
}

JsonNode JsonNode::child(const Json& json, const std::string& key) const {
  return JsonNode(json, path_.empty() ? abbreviate(key) : path_ + "." + abbreviate(key), key);
}

void JsonNode::require_object() const {
  if (!json_->is_object()) {
    fail(fmt::format("expected an object, found {}", json_->type_name()));
  }
}

void JsonNode::allow_only(const std::vector<std::string>& keys) const {
  for (const JsonNode& member : members()) {
    if (std::ranges::find(keys, member.key()) == keys.end()) {
      member.fail(fmt::format("unknown key; the nearest known key is \"{}\"",
                              nearest_word(member.key(), keys).value_or(Suggestion{}).word));
    }
  }
}

std::optional<JsonNode> JsonNode::find(const std::string& key) const {
  require_object();
  const auto found = json_->find(key);
  return found == json_->end() ? std::nullopt : std::optional(child(*found, key));
}

JsonNode JsonNode::at(const std::string& key) const {
  auto found = find(key);
  if (!found) {
    fail(fmt::format("\"{}\" is required", key));
  }
  return std::move(*found);
}

std::vector<JsonNode> JsonNode::members() const {
  require_object();
  std::vector<JsonNode> members;
  for (auto member = json_->begin(); member != json_->end(); ++member) {
    members.push_back(child(member.value(), member.key()));
  }
  return members;
}

std::vector<JsonNode> JsonNode::elements() const {
  if (!json_->is_array()) {
    fail(fmt::format("expected a list, found {}", json_->type_name()));
  }
  std::vector<JsonNode> elements;
  for (const auto& element : *json_) {
    elements.emplace_back(element, fmt::format("{}[{}]", path_, elements.size()));
  }
  return elements;
}

std::string JsonNode::text() const {
  if (!json_->is_string() || json_->get_ref<const std::string&>().empty()) {
    fail("expected a string that is not empty");
  }
  return json_->get<std::string>();
}

std::vector<std::string> JsonNode::texts() const {
  if (json_->is_string()) {
    return {text()};
  }
  std::vector<std::string> texts;
  for (const JsonNode& element : elements()) {
    texts.push_back(element.text());
  }
  return texts;
}

std::size_t JsonNode::choice(const std::vector<std::string>& words) const {
  const auto found = std::ranges::find(words, text());
  if (found == words.end()) {
    fail(fmt::format("expected one of {}; found \"{}\"", join(words, ", "), abbreviate(text())));
  }
  return static_cast<std::size_t>(found - words.begin());
}

std::size_t JsonNode::count(std::size_t least, std::size_t most) const {
  if (!json_->is_number_unsigned() || json_->get<std::size_t>() < least || json_->get<std::size_t>() > most) {
    fail(fmt::format("expected a whole number from {} to {}", least, most));
  }
  return json_->get<std::size_t>();
}

bool JsonNode::flag() const {
  if (!json_->is_boolean()) {
    fail("expected true or false");
  }
  return json_->get<bool>();
}

Value JsonNode::scalar() const {
  Value value = value_of(*json_);
  if (value.is_absent()) {
    fail("expected a string, number or boolean");
  }
  return value;
}

}  // namespace csqld
