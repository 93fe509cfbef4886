#include "config/catalog/layout.hpp"

#include <murmurhash.h>

#include <algorithm>
#include <array>
#include <bit>
#include <set>

#include "parser/base/text.hpp"

namespace csqld {
namespace {

std::uint32_t murmur_of_bytes(std::string_view bytes) {
  std::array<std::uint32_t, 1> hash{};
  lmmh_x86_32(bytes.data(), static_cast<unsigned>(bytes.size()), 0, hash.data());
  return hash[0];
}

void append_little_endian(std::string& out, std::uint64_t bits, unsigned bytes) {
  for (unsigned i = 0; i < bytes; ++i) {
    out += static_cast<char>(bits >> (8U * i));
  }
}

// Whether every row that `old_rule` let into the collection is let in by `rule` too.
bool follows_from(const RoutingRule& rule, const Promise& promise, const RoutingRule& old_rule,
                  std::string_view collection) {
  const auto old = old_rule.promises.find(collection);
  if (old == old_rule.promises.end() || rule.keys != old_rule.keys ||
      rule.bucket_count != old_rule.bucket_count) {
    return false;
  }
  return old->second.values.within(promise.values) &&
         std::ranges::includes(promise.buckets, old->second.buckets);
}

bool is_at_risk(const Layout& before, const Layout& after, const std::string& collection) {
  if (!after.includes(collection)) {
    return true;
  }
  return std::ranges::any_of(after.rules, [&](const RoutingRule& rule) {
    const auto promise = rule.promises.find(collection);
    return promise != rule.promises.end() && std::ranges::none_of(before.rules, [&](const RoutingRule& old) {
             return follows_from(rule, promise->second, old, collection);
           });
  });
}

}  // namespace

std::uint32_t murmur_hash(const Value& scalar) {
  if (scalar.is_string()) {
    return murmur_of_bytes(scalar.string());
  }
  const Value number = scalar.is_number() ? scalar.canonical() : Value(scalar.boolean() ? 1 : 0);
  std::string bytes;
  append_little_endian(bytes,
                       number.is_integer() ? static_cast<std::uint64_t>(number.integer())
                                           : std::bit_cast<std::uint64_t>(number.number()),
                       8);
  return murmur_of_bytes(bytes);
}

std::uint32_t bucket_of(std::span<const Value> scalars, std::uint32_t bucket_count) {
  constexpr std::uint32_t kSignless = 0x7FFFFFFFU;
  if (scalars.size() == 1) {
    return (murmur_hash(scalars.front()) & kSignless) % bucket_count;
  }
  std::string hashes;
  for (const Value& scalar : scalars) {
    append_little_endian(hashes, murmur_hash(scalar), 4);
  }
  return (murmur_of_bytes(hashes) & kSignless) % bucket_count;
}

bool Promise::has_bucket(std::uint32_t bucket) const {
  return std::ranges::binary_search(buckets, bucket);
}

std::string RoutingRule::describe() const {
  static constexpr std::array<const char*, 3> kNames = {"map", "hash", "range"};
  std::vector<std::string> names;
  names.reserve(keys.size());
  for (const Column& key : keys) {
    names.push_back(key.to_sql());
  }
  return std::string(kNames.at(static_cast<std::size_t>(type))) + " rule on " + join(names, ", ");
}

bool RoutingRule::has_keys(const Row& row) const {
  Value scratch;
  return std::ranges::none_of(keys, [&](const Column& key) { return row.at(key, scratch).is_absent(); });
}

bool RoutingRule::allows(const Promise& promise, const Row& row) const {
  if (type != Type::Hash) {
    Value scratch;
    return promise.values.contains(row.at(keys.front(), scratch));
  }
  if (!has_keys(row)) {
    return true;
  }
  std::vector<Value> values;
  values.reserve(keys.size());
  for (const Column& key : keys) {
    values.push_back(row.get(key));
  }
  return std::ranges::all_of(values, &Value::is_scalar) &&
         promise.has_bucket(bucket_of(values, bucket_count));
}

bool matches_any(std::string_view collection, const std::vector<std::string>& patterns) {
  const auto foreign = [](std::string_view name) { return name.find('/') != std::string_view::npos; };
  return std::ranges::any_of(patterns, [&](const std::string& pattern) {
    return foreign(pattern) == foreign(collection) && matches_glob(collection, pattern);
  });
}

bool Layout::names_in_rule(std::string_view collection) const {
  return std::ranges::any_of(rules,
                             [&](const RoutingRule& rule) { return rule.promises.contains(collection); });
}

bool Layout::names(std::string_view collection) const {
  return names_in_rule(collection) || std::ranges::find(collections, collection) != collections.end();
}

bool Layout::includes(std::string_view collection) const {
  return names_in_rule(collection) || matches_any(collection, collections);
}

bool Layout::has_patterns() const {
  return std::ranges::any_of(collections, is_glob);
}

std::vector<std::string> Layout::named_collections() const {
  std::set<std::string> names;
  for (const RoutingRule& rule : rules) {
    for (const auto& [name, promise] : rule.promises) {
      names.insert(name);
    }
  }
  for (const std::string& name : collections) {
    if (!is_glob(name)) {
      names.insert(name);
    }
  }
  return {names.begin(), names.end()};
}

std::vector<std::string> collections_at_risk(const Layout& before, const Layout& after,
                                             const std::vector<std::string>& present) {
  std::vector<std::string> at_risk;
  for (const std::string& collection : present) {
    // Promises about a collection that is new to the table are taken on trust, as first rules are.
    if (before.includes(collection) && is_at_risk(before, after, collection)) {
      at_risk.push_back(collection);
    }
  }
  return at_risk;
}

}  // namespace csqld
