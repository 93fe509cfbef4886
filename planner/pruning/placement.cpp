#include "planner/pruning/placement.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "parser/base/text.hpp"
#include "parser/values/value_text.hpp"

namespace csqld {
namespace {

CollectionSet holders_of_row(const RuleIndex& index, const Row& row) {
  const RoutingRule& rule = index.rule();
  std::vector<Value> values;
  values.reserve(rule.keys.size());
  for (const Column& key : rule.keys) {
    values.push_back(row.get(key));
  }
  if (!std::ranges::all_of(values, &Value::is_scalar)) {
    return CollectionSet(index.unconstrained().size()).set();
  }
  return rule.type == RoutingRule::Type::Hash
             ? index.holders_of_buckets({bucket_of(values, rule.bucket_count)})
             : index.holders_of_values(ValueSet::of(std::move(values)));
}

// How many rules put the row in the collection; nothing if one of them needs a key that the row lacks.
std::optional<std::size_t> rules_choosing(const Table& table, std::size_t position, const Row& row) {
  std::size_t count = 0;
  for (const RuleIndex& index : table.rules) {
    if (index.promise(position) != nullptr) {
      if (!index.rule().has_keys(row)) {
        return std::nullopt;
      }
      ++count;
    }
  }
  return count;
}

}  // namespace

Homes homes_of(const Table& table, const Row& row) {
  CollectionSet candidates = CollectionSet(table.collections.size()).set();
  for (const RuleIndex& index : table.rules) {
    candidates &= holders_of_row(index, row);
  }
  Homes homes;
  std::size_t most_rules = 0;
  for (auto at = candidates.find_first(); at != CollectionSet::npos; at = candidates.find_next(at)) {
    if (table.collections[at].retired || table.broken_rule(at, row) != nullptr) {
      continue;
    }
    homes.allowed.push_back(at);
    if (const auto rules = rules_choosing(table, at, row); rules && *rules >= most_rules) {
      homes.chosen.resize(*rules == most_rules ? homes.chosen.size() : 0);
      homes.chosen.push_back(at);
      most_rules = *rules;
    }
  }
  if (!homes.chosen.empty()) {
    std::ranges::rotate(homes.chosen, homes.chosen.begin() + static_cast<std::ptrdiff_t>(
                                                                 hash_bytes(row.id) % homes.chosen.size()));
  }
  return homes;
}

std::string why_homeless(const Table& table, const Row& row) {
  std::vector<std::string> values;
  for (const RuleIndex& index : table.rules) {
    for (const Column& key : index.rule().keys) {
      if (row.get(key).is_absent()) {
        return fmt::format("the row has no {}, which the {} needs to place it", key.to_sql(),
                           index.rule().describe());
      }
      values.push_back(fmt::format("{} = {}", key.to_sql(), abbreviate(to_sql(row.get(key)))));
    }
  }
  return values.empty() ? "the table has no collection"
                        : "no collection may hold a row with " + join(values, " and ");
}

}  // namespace csqld
