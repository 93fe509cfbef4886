#pragma once

#include <functional>

#include "config/settings/json_node.hpp"
#include "config/settings/settings.hpp"

namespace csqld {

// One list per object says which keys it may have, and where each goes.
struct Field {
  std::string key;
  std::function<void(const JsonNode&)> read;
};

void read_fields(const JsonNode& object, const std::vector<Field>& fields);

Field read_elsewhere(const char* key);
Field field(const char* key, bool& to);
Field field(const char* key, std::string& to);
Field field(const char* key, std::vector<std::string>& to);
Field field(const char* key, std::size_t& to, std::size_t least = 1,
            std::size_t most = std::size_t{1} << 40U);
Field field(const char* key, Milliseconds& to, std::size_t least = 1);
Field field(const char* key, Space& to);
// Unlike other texts, a prefix may be empty.
Field prefix_field(const char* key, std::string& to);

Space read_space(const JsonNode& node);

}  // namespace csqld
