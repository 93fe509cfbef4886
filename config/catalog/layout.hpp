#pragma once

#include <map>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "parser/values/row.hpp"
#include "parser/values/value_set.hpp"

namespace csqld {

// Apache Iceberg's bucket transform, over one scalar value per key.
std::uint32_t murmur_hash(const Value& scalar);
std::uint32_t bucket_of(std::span<const Value> scalars, std::uint32_t bucket_count);

// What a rule says of one collection that it names.
struct Promise {
  ValueSet values;                     // map and range: what the key may hold, absence included
  std::vector<std::uint32_t> buckets;  // hash: ascending

  bool has_bucket(std::uint32_t bucket) const;
};

struct RoutingRule {
  enum class Type : std::uint8_t { Map, Hash, Range };

  Type type = Type::Map;
  std::vector<Column> keys;  // only a hash rule has several
  std::map<std::string, Promise, std::less<>> promises;
  std::uint32_t bucket_count = 0;
  ValueSet known_values;  // of a map
  bool unknown_values_anywhere = false;
  // Row counts that came with a query_config.json, for the routes of chromasql-server.
  std::map<std::string, std::int64_t, std::less<>> declared_rows;

  // Such as "hash rule on metadata.tenant".
  std::string describe() const;
  bool has_keys(const Row& row) const;
  // A row without the keys may be anywhere.
  bool allows(const Promise& promise, const Row& row) const;
};

// Which collections make up a table, and the promises about them. A name with a slash in it belongs to
// another backend than the table's own.
struct Layout {
  std::vector<std::string> collections;  // names and patterns, besides those in rules
  std::vector<RoutingRule> rules;
  std::string definition;  // canonical JSON, from which parse_layout() makes this again

  bool names_in_rule(std::string_view collection) const;
  // Whether it is named outright, and not only by a pattern.
  bool names(std::string_view collection) const;
  bool includes(std::string_view collection) const;
  bool has_patterns() const;
  // Every collection that is named outright, once each.
  std::vector<std::string> named_collections() const;
};

Layout parse_layout(const std::string& definition);

// Whether a collection's name fits one of `patterns`. A pattern never reaches into another backend.
bool matches_any(std::string_view collection, const std::vector<std::string>& patterns);

// The collections in which a row that `before` allowed may be out of place under `after`.
// `present` lists those that exist.
std::vector<std::string> collections_at_risk(const Layout& before, const Layout& after,
                                             const std::vector<std::string>& present);

}  // namespace csqld
