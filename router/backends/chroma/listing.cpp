// What Chroma says of a collection.

#include <fmt/core.h>

#include <algorithm>

#include "parser/values/value_text.hpp"
#include "router/backends/chroma/wire.hpp"
#include "router/io/json_reader.hpp"

namespace csqld::chroma {
namespace {

template <class T>
std::optional<T> value_at(JsonElement element, std::string_view pointer) {
  T value{};
  return element.at_pointer(pointer).get(value) == simdjson::SUCCESS ? std::optional(value) : std::nullopt;
}

// Integers and floats are compared with each other, so numbers need both of their indexes.
Kinds kinds_off(JsonElement types, JsonElement defaults) {
  static constexpr std::array<std::pair<Kind, std::string_view>, 4> kSwitches = {
      {{Kind::Boolean, "/bool/bool_inverted_index/enabled"},
       {Kind::Number, "/int/int_inverted_index/enabled"},
       {Kind::Number, "/float/float_inverted_index/enabled"},
       {Kind::String, "/string/string_inverted_index/enabled"}}};
  Kinds off;
  for (const auto& [kind, pointer] : kSwitches) {
    if (!value_at<bool>(types, pointer).value_or(value_at<bool>(defaults, pointer).value_or(true))) {
      off.set(static_cast<std::size_t>(kind));
    }
  }
  return off;
}

Indexes read_indexes(JsonElement schema) {
  const JsonElement defaults = find_member(schema, "defaults").value_or(schema);
  Indexes indexes{kinds_off(defaults, defaults)};
  if (const auto keys = find_member(schema, "keys")) {
    for (const auto [key, types] : object_of(*keys, "a schema's keys")) {
      if (const Kinds off = kinds_off(types, defaults);
          off != indexes.off_by_default && !key.starts_with('#')) {
        indexes.off_by_key.emplace(key, off);
      }
    }
  }
  auto text_index = value_at<JsonElement>(schema, "/keys/#document/string/fts_index");
  text_index = text_index && !text_index->is_null() ? text_index
                                                    : value_at<JsonElement>(defaults, "/string/fts_index");
  if (text_index) {
    indexes.documents_off = !value_at<bool>(*text_index, "/enabled").value_or(true);
    indexes.documents_by_token =
        value_at<std::string_view>(*text_index, "/config/algorithm").value_or("trigram") != "trigram";
  }
  return indexes;
}

bool has_default_tuning(JsonElement hnsw) {
  static constexpr std::array<std::pair<std::string_view, double>, 5> kDefaults = {
      {{"/ef_construction", 100},
       {"/ef_search", 100},
       {"/max_neighbors", 16},
       {"/resize_factor", 1.2},
       {"/sync_threshold", 1000}}};
  return std::ranges::all_of(kDefaults, [&](const auto& setting) {
    return value_at<double>(hnsw, setting.first).value_or(setting.second) == setting.second;
  });
}

// Chroma takes an index with all its defaults for one that was never configured. It then goes by the settings
// that the collection's metadata had when it was made, which is how 0.x kept them.
bool is_unconfigured(JsonElement hnsw) {
  return value_at<std::string_view>(hnsw, "/space").value_or("l2") == "l2" && has_default_tuning(hnsw);
}

void read_space(JsonElement collection, ListedCollection& listed) {
  const JsonElement configuration = find_member(collection, "configuration_json").value_or(collection);
  const auto spann = find_member(configuration, "spann");
  const auto hnsw = find_member(configuration, "hnsw");
  listed.traits.distributed = spann.has_value();
  listed.traits.in_old_form = !spann && !hnsw;
  std::optional<std::string_view> name;
  if (spann || (hnsw && !is_unconfigured(*hnsw))) {
    name = value_at<std::string_view>(spann ? *spann : *hnsw, "/space");
  } else {
    name = value_at<std::string_view>(collection, "/metadata/hnsw:space");
    // Changing a collection's metadata drops that key, and leaves the index as it was. And 1.0.0 lists every
    // collection alike, however it was configured.
    listed.info.space_in_doubt = listed.traits.in_old_form || (!name && find_member(collection, "metadata"));
  }
  listed.info.space = space_named(name.value_or("l2")).value_or(Space::L2);
}

// As encode_create() makes one that has no blueprint.
bool is_plain(JsonElement collection) {
  const auto metadata = value_at<simdjson::dom::object>(collection, "/metadata");
  const auto hnsw = value_at<JsonElement>(collection, "/configuration_json/hnsw");
  return metadata && metadata->size() == 1 &&
         value_at<std::string_view>(collection, "/metadata/hnsw:space") &&
         value_at<std::string_view>(collection, "/configuration_json/embedding_function/type")
                 .value_or("legacy") == "legacy" &&
         (!hnsw || has_default_tuning(*hnsw));
}

std::optional<KeyKinds> keys_in(JsonElement schema) {
  static constexpr std::array<std::pair<std::string_view, Kind>, 5> kTypes = {
      {{"bool", Kind::Boolean},
       {"int", Kind::Number},
       {"float", Kind::Number},
       {"string", Kind::String},
       {"sparse_vector", Kind::Object}}};
  const auto keys = find_member(schema, "keys");
  if (!keys) {
    return std::nullopt;
  }
  KeyKinds listed;
  for (const auto [key, types] : object_of(*keys, "a schema's keys")) {
    Kinds kinds;
    for (const auto& [type, kind] : kTypes) {
      kinds |= find_member(types, type) ? only(kind) : Kinds();
    }
    if (!key.starts_with('#')) {
      listed.emplace(key, kinds.any() ? kinds : ~Kinds());
    }
  }
  return listed;
}

std::string embedding_function_of(JsonElement collection) {
  const auto function = value_at<JsonElement>(collection, "/configuration_json/embedding_function");
  const auto name = function ? value_at<std::string_view>(*function, "/name") : std::nullopt;
  if (!name) {
    return {};
  }
  const auto config = find_member(*function, "config");
  return fmt::format(R"({{"name":{},"config":{}}})", to_json(*name),
                     config ? simdjson::minify(*config) : "{}");
}

ListedCollection read_collection(JsonElement collection) {
  ListedCollection listed{{std::string(text_of(member(collection, "name"), "name")),
                           std::string(text_of(member(collection, "id"), "id"))}};
  if (const auto dimension = find_member(collection, "dimension")) {
    listed.info.dimension = count_of(*dimension, "dimension");
  }
  read_space(collection, listed);
  listed.info.embedding_function = embedding_function_of(collection);
  listed.info.is_discarded =
      value_at<std::string_view>(collection, "/metadata/" + std::string(kDiscardedKey)).has_value();
  if (const auto schema = find_member(collection, "schema")) {
    listed.traits.indexes = read_indexes(*schema);
    listed.traits.keys = keys_in(*schema);
  }
  listed.info.is_plain =
      listed.info.is_discarded || (is_plain(collection) && listed.traits.indexes == Indexes());
  return listed;
}

}  // namespace

std::vector<ListedCollection> decode_collections(std::string_view body) {
  const JsonDocument document(body);
  std::vector<ListedCollection> collections;
  for (const JsonElement collection : array_of(document.root(), "the list of collections")) {
    collections.push_back(read_collection(collection));
  }
  return collections;
}

CollectionInfo decode_collection(std::string_view body) {
  return read_collection(JsonDocument(body).root()).info;
}

}  // namespace csqld::chroma
