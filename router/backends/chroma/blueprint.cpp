// How a collection is made like another. A blueprint is the part of a request to create one that is copied.

#include <nlohmann/json.hpp>

#include "router/backends/chroma/wire.hpp"
#include "router/io/json_reader.hpp"

namespace csqld::chroma {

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
  if (collection.contains("metadata") && collection.at("metadata").is_object() &&
      !collection.at("metadata").empty() && !collection.at("metadata").contains(kDiscardedKey)) {
    blueprint["metadata"] = collection.at("metadata");
  }
  return blueprint.empty() ? "" : blueprint.dump();
}

std::string encode_create(const std::string& name, Space space, const std::string& blueprint) {
  auto request = nlohmann::json::parse(blueprint.empty() ? "{}" : blueprint);
  auto& configuration = request["configuration"];
  const bool lists_its_index = configuration.contains("hnsw") || configuration.contains("spann");
  configuration[configuration.contains("spann") ? "spann" : "hnsw"]["space"] = name_of(space);
  // 1.0.0 does not list what "configuration" set, so there the metadata says it too.
  if (!lists_its_index || (request.contains("metadata") && request.at("metadata").contains("hnsw:space"))) {
    request["metadata"]["hnsw:space"] = name_of(space);
  }
  request["name"] = name;
  request["get_or_create"] = true;
  return request.dump();
}

}  // namespace csqld::chroma
