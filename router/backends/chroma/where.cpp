#include "router/backends/chroma/where.hpp"

#include <algorithm>

#include "parser/values/value_text.hpp"

namespace csqld::chroma {
namespace {

// Chroma gives other meanings to these names.
bool is_filterable(const std::string& key) {
  return !key.empty() && key.front() != '$' && key.front() != '#' && !key.starts_with("chroma:");
}

Where translate_leaf(const Leaf& leaf, const BackendLimits& limits) {
  if (leaf.subquery() != nullptr ||
      (leaf.values() != nullptr && leaf.values()->size() > limits.max_list_values + 1)) {
    return Where::unfiltered();
  }
  if (leaf.column.source == Column::Source::Document) {
    return where_document(leaf, limits.max_search_length);
  }
  if (leaf.column.source != Column::Source::Key || !is_filterable(leaf.column.name)) {
    return Where::unfiltered();
  }
  return leaf.values() != nullptr ? where_key_in(leaf.column.name, *leaf.values())
                                  : where_key_matches(leaf.column.name, *leaf.match());
}

// Adds the part's size to `total`, unless that would go past the limits.
bool take_within(const BackendLimits& limits, Where& total, const Where& part) {
  const Where sum{{}, true, total.predicates + part.predicates, total.values + part.values, part.depth + 1};
  if (sum.fits(limits)) {
    total = sum;
  }
  return sum.fits(limits);
}

Where translate_any(std::span<const Predicate> branches, const BackendLimits& limits) {
  std::vector<Where> parts;
  Where total;
  for (const Predicate& branch : branches) {
    parts.push_back(translate(branch, limits));
    if (parts.back().json.empty() || !take_within(limits, total, parts.back())) {
      return Where::unfiltered();
    }
  }
  return Where::join(Connective::Or, std::move(parts));
}

}  // namespace

Where Where::comparison(std::string_view key, std::string_view op, const Value& operand) {
  Where where{"{", true, 1, operand.is_array() ? operand.array().size() : 1, 0};
  append_json_string(where.json, key);
  where.json.append(":{\"").append(op).append("\":");
  append_json(where.json, operand);
  where.json += "}}";
  return where;
}

Where Where::listing(std::string_view key, std::span<const Value> values, bool negated) {
  if (values.size() == 1) {
    return comparison(key, negated ? "$ne" : "$eq", values.front());
  }
  return comparison(key, negated ? "$nin" : "$in", Value(Value::Array(values.begin(), values.end())));
}

Where Where::join(Connective connective, std::vector<Where> parts) {
  const bool exact = std::ranges::all_of(parts, &Where::exact);
  if (std::erase_if(parts, [](const Where& part) { return part.json.empty(); }) > 0 &&
      connective == Connective::Or) {
    return unfiltered();
  }
  if (parts.size() <= 1) {
    Where only = parts.empty() ? Where() : std::move(parts.front());
    only.exact = exact && (connective == Connective::And || !parts.empty());
    return only;
  }
  Where joined{connective == Connective::And ? R"({"$and":[)" : R"({"$or":[)", exact};
  for (const Where& part : parts) {
    joined.json.append(part.json).append(&part == &parts.back() ? "]}" : ",");
    joined.predicates += part.predicates;
    joined.values += part.values;
    joined.depth = std::max(joined.depth, part.depth + 1);
  }
  return joined;
}

Where Where::inexact() && {
  exact = false;
  return std::move(*this);
}

bool Where::fits(const BackendLimits& limits) const {
  constexpr std::size_t kDeepest = 20;
  return predicates <= limits.max_predicates && values <= limits.max_list_values && depth <= kDeepest;
}

Where translate(const Predicate& predicate, const BackendLimits& limits, std::vector<Predicate>* leftover) {
  std::vector<Where> parts;
  Where total;
  for (const Predicate& term : predicate.terms(Connective::And)) {
    Where part = term.leaf() != nullptr ? translate_leaf(*term.leaf(), limits)
                                        : translate_any(term.children(), limits);
    if (!take_within(limits, total, part)) {
      part = Where::unfiltered();
    }
    if (!part.exact && leftover != nullptr) {
      leftover->push_back(term);
    }
    parts.push_back(std::move(part));
  }
  return Where::join(Connective::And, std::move(parts));
}

}  // namespace csqld::chroma
