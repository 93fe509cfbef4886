#pragma once

#include <span>
#include <string>
#include <vector>

#include "parser/values/predicate.hpp"
#include "router/backends/chroma/abilities.hpp"

namespace csqld::chroma {

// A filter in Chroma's language. It passes every row that the predicate behind it passes.
struct Where {
  std::string json;   // empty: no filter
  bool exact = true;  // it passes no other row
  std::size_t predicates = 0;
  std::size_t values = 0;
  std::size_t depth = 0;
  Kinds kinds;  // of its operands

  static Where unfiltered() { return {{}, false}; }
  static Where comparison(std::string_view key, std::string_view op, const Value& operand);
  // `$eq` or `$in`, or their negations. The values are of one type.
  static Where listing(std::string_view key, std::span<const Value> values, bool negated);
  static Where join(Connective connective, std::vector<Where> parts);

  Where inexact() &&;
  bool fits(const BackendLimits& limits) const;
};

// Whether Chroma is sure to read the number as it is written, and to compare it so.
bool is_read_exactly(const Value& number);
// An inclusive bound a little beyond the value, which is safe for any number.
Where widened_bound(const std::string& key, double value, bool lower);

// These give a filter that may be past the backend's limits.
Where where_key_in(const std::string& key, const ValueSet& values);
Where where_key_matches(const std::string& key, const Match& match);
Where where_key_distributed(const Leaf& leaf);
Where where_document(const Leaf& leaf, std::size_t max_search_length);

// Why this collection cannot test the leaf, where another Chroma could.
std::string obstacle_to(const Leaf& leaf, const Abilities& abilities);

// The tightest filter within the limits. `leftover`, if given, gets the terms of the predicate's top AND
// that the filter does not test exactly.
Where translate(const Predicate& predicate, const Abilities& abilities,
                std::vector<Predicate>* leftover = nullptr);

}  // namespace csqld::chroma
