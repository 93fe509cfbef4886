#include "router/backends/chroma/where.hpp"

#include <algorithm>

#include "parser/values/value_text.hpp"

namespace csqld::chroma {
namespace {

// Chroma gives other meanings to these names.
bool is_filterable(const std::string& key) {
  return !key.empty() && key.front() != '$' && key.front() != '#' && !key.starts_with("chroma:");
}

// The filter for a collection that has every index, on a server of its kind that knows every test.
Where ideal_filter(const Leaf& leaf, const Abilities& abilities) {
  if (leaf.subquery() != nullptr ||
      (leaf.values() != nullptr && leaf.values()->size() > abilities.limits.max_list_values + 1)) {
    return Where::unfiltered();
  }
  if (leaf.column.source == Column::Source::Document) {
    // There a regex that can match no text, such as ^$, passes every row; so its negation passes none.
    const bool negated = leaf.match() != nullptr ? leaf.match()->negated : leaf.values()->has_absent();
    return abilities.distributed && negated ? Where::unfiltered()
                                            : where_document(leaf, abilities.limits.max_search_length);
  }
  if (leaf.column.source != Column::Source::Key || !is_filterable(leaf.column.name)) {
    return Where::unfiltered();
  }
  if (abilities.distributed) {
    return where_key_distributed(leaf);
  }
  return leaf.values() != nullptr ? where_key_in(leaf.column.name, *leaf.values())
                                  : where_key_matches(leaf.column.name, *leaf.match());
}

std::string obstacle_to(const Where& filter, const Leaf& leaf, const Abilities& abilities) {
  const Indexes& indexes = abilities.indexes;
  if (filter.json.empty()) {
    return {};
  }
  if (leaf.column.source != Column::Source::Document) {
    if ((filter.kinds & indexes.off_for(leaf.column.name)).any()) {
      return "the collection's index of " + leaf.column.to_sql() + " is off";
    }
    return leaf.match() != nullptr && abilities.generation < Generation::Lists
               ? "the server is not known to test lists"
               : "";
  }
  if (indexes.documents_off) {
    return "the collection's index of documents is off";
  }
  if (indexes.documents_by_token && abilities.distributed) {
    return "the collection's index of documents is by token, and finds no pattern";
  }
  return abilities.generation < Generation::Documents
             ? "the server is not known to test documents beside keys"
             : "";
}

Where translate_leaf(const Leaf& leaf, const Abilities& abilities) {
  Where filter = ideal_filter(leaf, abilities);
  return obstacle_to(filter, leaf, abilities).empty() ? std::move(filter) : Where::unfiltered();
}

// Adds the part's size to `total`, unless that would go past the limits.
bool take_within(const BackendLimits& limits, Where& total, const Where& part) {
  const Where sum{{}, true, total.predicates + part.predicates, total.values + part.values, part.depth + 1};
  if (sum.fits(limits)) {
    total = sum;
  }
  return sum.fits(limits);
}

Where translate_any(std::span<const Predicate> branches, const Abilities& abilities) {
  std::vector<Where> parts;
  Where total;
  for (const Predicate& branch : branches) {
    parts.push_back(translate(branch, abilities));
    if (parts.back().json.empty() || !take_within(abilities.limits, total, parts.back())) {
      return Where::unfiltered();
    }
  }
  return Where::join(Connective::Or, std::move(parts));
}

}  // namespace

Where Where::comparison(std::string_view key, std::string_view op, const Value& operand) {
  Where where{"{", true, 1, operand.is_array() ? operand.array().size() : 1, 0};
  where.kinds.set(static_cast<std::size_t>((operand.is_array() ? operand.array().front() : operand).kind()));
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
    joined.kinds |= part.kinds;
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

std::string obstacle_to(const Leaf& leaf, const Abilities& abilities) {
  return obstacle_to(ideal_filter(leaf, abilities), leaf, abilities);
}

Where translate(const Predicate& predicate, const Abilities& abilities, std::vector<Predicate>* leftover) {
  std::vector<Where> parts;
  Where total;
  for (const Predicate& term : predicate.terms(Connective::And)) {
    Where part = term.leaf() != nullptr ? translate_leaf(*term.leaf(), abilities)
                                        : translate_any(term.children(), abilities);
    if (!take_within(abilities.limits, total, part)) {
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
