#include "config/settings/fields.hpp"

#include <nlohmann/json.hpp>

namespace csqld {

void read_fields(const JsonNode& object, const std::vector<Field>& fields) {
  std::vector<std::string> keys;
  keys.reserve(fields.size());
  for (const Field& field : fields) {
    keys.push_back(field.key);
  }
  object.allow_only(keys);
  for (const Field& field : fields) {
    if (const auto node = object.find(field.key); node && field.read) {
      field.read(*node);
    }
  }
}

Field read_elsewhere(const char* key) {
  return {key, nullptr};
}
Field field(const char* key, bool& to) {
  return {key, [&to](const JsonNode& node) { to = node.flag(); }};
}
Field field(const char* key, std::string& to) {
  return {key, [&to](const JsonNode& node) { to = node.text(); }};
}
Field field(const char* key, std::vector<std::string>& to) {
  return {key, [&to](const JsonNode& node) { to = node.texts(); }};
}
Field field(const char* key, std::size_t& to, std::size_t least, std::size_t most) {
  return {key, [&to, least, most](const JsonNode& node) { to = node.count(least, most); }};
}
Field field(const char* key, Milliseconds& to, std::size_t least) {
  return {key, [&to, least](const JsonNode& node) {
            to = Milliseconds(node.count(least, std::size_t{1} << 32U));
          }};
}

Space read_space(const JsonNode& node) {
  return static_cast<Space>(node.choice({"cosine", "l2", "ip"}));
}

Field field(const char* key, Space& to) {
  return {key, [&to](const JsonNode& node) { to = read_space(node); }};
}

Field prefix_field(const char* key, std::string& to) {
  return {key, [&to](const JsonNode& node) { to = node.json() == Json("") ? "" : node.text(); }};
}

}  // namespace csqld
