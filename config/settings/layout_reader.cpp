#include "config/settings/layout_reader.hpp"

#include <algorithm>
#include <nlohmann/json.hpp>
#include <set>

#include "config/text/text_file.hpp"
#include "parser/base/error.hpp"
#include "parser/base/text.hpp"

namespace csqld {
namespace {

// Reads one rule, and writes it again in a form that needs no other file.
class RuleReader {
 public:
  RuleReader(const JsonNode& node, const std::string& backend, const std::filesystem::path& folder)
      : node_(node), backend_(backend), folder_(folder) {}

  RoutingRule read(Json& definitions) {
    rule_.type = static_cast<RoutingRule::Type>(node_.at("type").choice({"map", "hash", "range"}));
    definition_["type"] = node_.at("type").text();
    if (rule_.type == RoutingRule::Type::Map) {
      read_map();
    } else if (rule_.type == RoutingRule::Type::Hash) {
      read_hash();
    } else {
      read_ranges();
    }
    if (rule_.promises.empty()) {
      node_.fail("the rule names no collection");
    }
    definitions.push_back(std::move(definition_));
    return std::move(rule_);
  }

 private:
  std::string add_key(const JsonNode& where, const std::string& name) {
    constexpr std::string_view kPrefix = "metadata.";
    const Column key = name == "id"
                           ? Column::id()
                           : Column::key(name.starts_with(kPrefix) ? name.substr(kPrefix.size()) : name);
    if (std::ranges::find(rule_.keys, key) != rule_.keys.end()) {
      where.fail("a key is listed twice");
    }
    rule_.keys.push_back(key);
    return name == "id" ? name : std::string(kPrefix) + key.name;
  }

  std::vector<std::string> exact_names(const JsonNode& node) const {
    auto names = read_collection_names(node, backend_);
    if (std::ranges::any_of(names, is_glob)) {
      node.fail("a rule names each collection in full, without *");
    }
    return names;
  }

  void read_map() {
    node_.allow_only({"type", "key", "values", "query_config", "on_unknown_value"});
    definition_["key"] = add_key(node_, node_.at("key").text());
    const auto values = node_.find("values");
    const auto file = node_.find("query_config");
    if (values && !file) {
      read_values(*values);
    } else if (file && !values) {
      read_query_config(*file);
    } else {
      node_.fail(R"(a map rule takes either "values" or "query_config")");
    }
    if (const auto unknown = node_.find("on_unknown_value");
        unknown && unknown->choice({"none", "all"}) == 1) {
      rule_.unknown_values_anywhere = true;
      definition_["on_unknown_value"] = "all";
    }
    make_map_promises();
  }

  void read_values(const JsonNode& values) {
    if (values.json().is_object()) {
      for (const JsonNode& member : values.members()) {
        add_homes(member.key(), member);
      }
      return;
    }
    for (const JsonNode& entry : values.elements()) {
      entry.allow_only({"value", "collections"});
      add_homes(entry.at("value").scalar(), entry.at("collections"));
    }
  }

  void add_homes(const Value& value, const JsonNode& collections) {
    const auto names = exact_names(collections);
    homes_[value].insert(names.begin(), names.end());
  }

  // The file lists each pairing from both sides. Taking both in can only ask more, never miss a row.
  void read_query_config(const JsonNode& setting) {
    const auto path = folder_ / setting.text();
    try {
      const Json document = parse_json_document(read_text_file(path));
      const JsonNode root(document);
      for (const JsonNode& model : root.at("model_to_collections").members()) {
        const bool detailed = model.json().is_object();
        add_homes(model.key(), detailed ? model.at("collections") : model);
        if (const auto rows = detailed ? model.find("total_documents") : std::nullopt) {
          rule_.declared_rows[model.key()] = static_cast<std::int64_t>(rows->count(0));
        }
      }
      if (const auto reverse = root.find("collection_to_models")) {
        for (const JsonNode& collection : reverse->members()) {
          for (const std::string& model : collection.texts()) {
            homes_[model].insert(collection.key());
          }
        }
      }
    } catch (const Error& error) {
      setting.fail(path.filename().string() + ": " + error.what());
    }
  }

  void make_map_promises() {
    std::map<std::string, std::vector<Value>> held;
    std::vector<Value> known;
    for (const auto& [value, collections] : homes_) {
      known.push_back(value);
      definition_["values"].push_back({{"value", json_of(value)}, {"collections", collections}});
      for (const std::string& collection : collections) {
        held[collection].push_back(value);
      }
    }
    rule_.known_values = ValueSet::of(std::move(known));
    const ValueSet anywhere =
        rule_.unknown_values_anywhere ? rule_.known_values.complement() : ValueSet::of_kind(Kind::Absent);
    for (auto& [collection, values] : held) {
      rule_.promises[collection].values = ValueSet::of(std::move(values)) | anywhere;
    }
  }

  void read_hash() {
    node_.allow_only({"type", "keys", "buckets"});
    for (const std::string& key : node_.at("keys").texts()) {
      definition_["keys"].push_back(add_key(node_.at("keys"), key));
    }
    if (rule_.keys.empty()) {
      node_.at("keys").fail("a hash rule needs a key");
    }
    for (const JsonNode& bucket : node_.at("buckets").elements()) {
      const auto names = exact_names(bucket);
      if (names.empty()) {
        bucket.fail("a bucket needs a collection");
      }
      for (const std::string& name : names) {
        rule_.promises[name].buckets.push_back(rule_.bucket_count);
      }
      definition_["buckets"].push_back(names);
      ++rule_.bucket_count;
    }
  }

  static std::optional<Bound> read_bound(const JsonNode& entry, const std::string& end) {
    const auto node = entry.find(end);
    if (!node || node->json().is_null()) {
      return std::nullopt;
    }
    if (!node->json().is_number() && !node->json().is_string()) {
      node->fail("expected a number or a string");
    }
    return Bound{node->scalar(), end == "from"};
  }

  static ValueSet read_range(const JsonNode& entry) {
    const auto low = read_bound(entry, "from");
    const auto high = read_bound(entry, "to");
    if (low && high && (low->value.kind() != high->value.kind() || low->value >= high->value)) {
      entry.fail(R"("from" must be below "to", and of the same kind)");
    }
    if (const auto& either = low ? low : high) {
      return ValueSet::of_range({either->value.kind(), low, high});
    }
    return ValueSet::of_kind(Kind::Number) | ValueSet::of_kind(Kind::String);
  }

  void read_ranges() {
    node_.allow_only({"type", "key", "ranges"});
    definition_["key"] = add_key(node_, node_.at("key").text());
    for (const JsonNode& entry : node_.at("ranges").elements()) {
      entry.allow_only({"collection", "from", "to"});
      const ValueSet range = read_range(entry) | ValueSet::of_kind(Kind::Absent);
      for (const std::string& name : exact_names(entry.at("collection"))) {
        ValueSet& values = rule_.promises[name].values;
        values = values | range;
        definition_["ranges"].push_back(entry.json());
        definition_["ranges"].back()["collection"] = name;
      }
    }
  }

  const JsonNode& node_;
  const std::string& backend_;
  const std::filesystem::path& folder_;
  RoutingRule rule_;
  Json definition_;
  std::map<Value, std::set<std::string>> homes_;
};

}  // namespace

std::vector<std::string> read_collection_names(const JsonNode& names, const std::string& backend) {
  std::set<std::string> unique;
  for (const std::string& name : names.texts()) {
    unique.insert(name.starts_with(backend + "/") ? name.substr(backend.size() + 1) : name);
  }
  return {unique.begin(), unique.end()};
}

Layout read_layout(const JsonNode& table, const std::string& backend, const std::filesystem::path& folder) {
  Layout layout;
  if (const auto names = table.find("collections")) {
    layout.collections = read_collection_names(*names, backend);
  }
  Json definitions = Json::array();
  if (const auto rules = table.find("routing")) {
    for (const JsonNode& rule : rules->elements()) {
      layout.rules.push_back(RuleReader(rule, backend, folder).read(definitions));
    }
  }
  layout.definition = Json{{"collections", layout.collections}, {"routing", std::move(definitions)}}.dump();
  return layout;
}

Layout parse_layout(const std::string& definition) {
  const Json document = parse_json_document(definition);
  return read_layout(JsonNode(document), {}, {});
}

}  // namespace csqld
