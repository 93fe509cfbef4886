// How a collection is made like another. A blueprint is the part of a request to create one that is copied.

#include <nlohmann/json.hpp>

#include <algorithm>
#include <array>
#include "router/backends/chroma/wire.hpp"
#include "router/io/json_reader.hpp"

namespace csqld::chroma {

namespace {

using Json = nlohmann::json;

// Whether an index of a key, or of keys by default, is not as Chroma would have it unasked.
bool has_switches(const Json& types, std::string_view key) {
  for (const auto& [type, indexes] : types.items()) {
    for (const auto& [name, index] : indexes.items()) {
      const bool usually_on = key.starts_with('#') ? name == "fts_index" || name == "vector_index"
                                                   : name.ends_with("_inverted_index");
      if (index.is_object() && index.value("enabled", usually_on) != usually_on) {
        return true;
      }
    }
  }
  return false;
}

// The schema without the keys that were merely written, if it says more than a configuration can.
std::optional<Json> switches_in(Json schema) {
  if (!schema.is_object() || !schema["keys"].is_object() || !schema["defaults"].is_object()) {
    return std::nullopt;
  }
  const bool by_default = has_switches(schema["defaults"], "");
  bool any = by_default;
  Json kept = Json::object();
  for (const auto& [key, types] : schema["keys"].items()) {
    const bool switched = has_switches(types, key);
    any = any || switched;
    if (switched || by_default || key.starts_with('#')) {
      kept[key] = types;
    }
  }
  schema["keys"] = std::move(kept);
  return any ? std::optional(std::move(schema)) : std::nullopt;
}

// Chroma reads these keys as settings when it creates a collection, though not when they are added later. It
// then refuses those that it does not know, and any beside a schema.
Json copyable(const Json& metadata, bool beside_schema) {
  static constexpr std::array<std::string_view, 8> kSettings = {
      "hnsw:space",       "hnsw:construction_ef", "hnsw:search_ef",  "hnsw:M",
      "hnsw:num_threads", "hnsw:resize_factor",   "hnsw:batch_size", "hnsw:sync_threshold"};
  Json kept = Json::object();
  for (const auto& [key, value] : metadata.items()) {
    if (!key.starts_with("hnsw:") || (!beside_schema && std::ranges::count(kSettings, key) > 0)) {
      kept[key] = value;
    }
  }
  return kept;
}

void set_space(Json& request, Space space) {
  // Chroma refuses a schema beside a configuration.
  if (request.contains("schema")) {
    for (Json* types : {&request["schema"]["defaults"], &request["schema"]["keys"]["#embedding"]}) {
      (*types)["float_list"]["vector_index"]["config"]["space"] = name_of(space);
    }
    return;
  }
  auto& configuration = request["configuration"];
  const bool lists_its_index = configuration.contains("hnsw") || configuration.contains("spann");
  configuration[configuration.contains("spann") ? "spann" : "hnsw"]["space"] = name_of(space);
  // 1.0.0 does not list what "configuration" set, so there the metadata says it too.
  if (!lists_its_index || (request.contains("metadata") && request.at("metadata").contains("hnsw:space"))) {
    request["metadata"]["hnsw:space"] = name_of(space);
  }
}

}  // namespace

std::string decode_blueprint(std::string_view body) {
  const auto collection = nlohmann::json::parse(body, nullptr, false);
  if (!collection.is_object()) {
    throw MalformedJson("a collection must be an object");
  }
  auto blueprint = nlohmann::json::object();
  const auto configuration = collection.value("configuration_json", nlohmann::json::object());
  for (const char* part : {"hnsw", "spann", "embedding_function"}) {
    if (configuration.contains(part) && configuration.at(part).is_object()) {
      blueprint["configuration"][part] = configuration.at(part);
    }
  }
  if (auto schema = switches_in(collection.value("schema", Json()))) {
    blueprint = {{"schema", std::move(*schema)}};
  }
  if (collection.contains("metadata") && collection.at("metadata").is_object() &&
      !collection.at("metadata").empty() && !collection.at("metadata").contains(kDiscardedKey)) {
    if (Json metadata = copyable(collection.at("metadata"), blueprint.contains("schema"));
        !metadata.empty()) {
      blueprint["metadata"] = std::move(metadata);
    }
  }
  return blueprint.empty() ? "" : blueprint.dump();
}

std::string encode_create(const std::string& name, Space space, const std::string& blueprint) {
  auto request = nlohmann::json::parse(blueprint.empty() ? "{}" : blueprint);
  set_space(request, space);
  request["name"] = name;
  request["get_or_create"] = true;
  return request.dump();
}

}  // namespace csqld::chroma
