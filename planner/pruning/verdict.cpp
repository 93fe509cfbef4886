#include "planner/pruning/verdict.hpp"

namespace csqld {
namespace {

ValueSet present_points(const ValueSet& values, const KeyStatistics* statistics) {
  std::vector<Value> points = values.points();
  if (statistics != nullptr) {
    std::erase_if(points, [&](const Value& point) { return !statistics->scalars.may_contain(point); });
  }
  return ValueSet::of(std::move(points));
}

// `wanted`, less absence and the parts that no row can hold.
ValueSet narrowed(const ValueSet& wanted, const ValueSet& possible, const KeyStatistics* statistics) {
  const ValueSet both = wanted & possible;
  if (wanted.is_finite()) {
    return statistics == nullptr && !both.has_absent() ? both : present_points(both, statistics);
  }
  std::vector<ValueSet> parts = {both & ValueSet::of_kind(Kind::Array),
                                 both & ValueSet::of_kind(Kind::Boolean)};
  for (const Range& range : wanted.ranges()) {
    const ValueSet whole = ValueSet::of_range(range);
    const ValueSet held = whole & possible;
    // A store may test a list of strings but not a range. It tests a range of numbers best as it is.
    if (range.is_point() || (range.kind == Kind::String && held.is_finite())) {
      parts.push_back(present_points(held, statistics));
    } else if (!held.empty()) {
      parts.push_back(whole);
    }
  }
  return ValueSet::unite(parts);
}

ValueSet restricted(const ValueSet& wanted, const ValueSet& possible, const KeyStatistics* statistics) {
  const ValueSet unwanted = wanted.complement();
  if (!wanted.has_absent() || (!possible.has_absent() && !unwanted.is_finite())) {
    return narrowed(wanted, possible, statistics);
  }
  if (wanted.is_finite()) {
    return narrowed(wanted, possible, statistics) | ValueSet::of_kind(Kind::Absent);
  }
  return narrowed(unwanted, possible, statistics).complement();
}

// Tests the pattern, not negated, on each possible string.
std::optional<Predicate> enumerated(const Leaf& leaf, const ValueSet& possible,
                                    const KeyStatistics* statistics) {
  const Pattern& pattern = leaf.match()->pattern;
  const ValueSet strings = pattern.tests_strings() ? possible & ValueSet::of_kind(Kind::String) : ValueSet();
  if (!strings.is_finite()) {
    return std::nullopt;
  }
  std::vector<Value> matching = strings.points();
  std::erase_if(matching, [&](const Value& value) { return !pattern.matches(value); });
  std::vector<Predicate> ways = {Predicate::among(leaf.column, ValueSet::of(std::move(matching)))};
  if (pattern.tests_elements() && possible.has_arrays() &&
      (statistics == nullptr || statistics->elements.may_contain(pattern.operand()))) {
    ways.emplace_back(Leaf{leaf.column, Match{Pattern(Pattern::Operator::Has, pattern.operand())}});
  }
  return Predicate(Connective::Or, std::move(ways));
}

}  // namespace

Verdict judge(const Leaf& leaf, const ValueSet& possible) {
  if (!leaf.envelope().intersects(possible)) {
    return Verdict::Never;
  }
  const ValueSet failing = leaf.values() != nullptr ? leaf.values()->complement() : leaf.negated().envelope();
  return failing.intersects(possible) ? Verdict::Maybe : Verdict::Always;
}

Predicate substitute(Verdict verdict, const Predicate& leaf) {
  return verdict == Verdict::Maybe ? leaf : Predicate::constant(verdict == Verdict::Always);
}

Predicate restrict_leaf(const Predicate& leaf, const ValueSet& possible, const KeyStatistics* statistics) {
  const Leaf& test = *leaf.leaf();
  if (const Verdict verdict = judge(test, possible);
      verdict != Verdict::Maybe || test.subquery() != nullptr) {
    return substitute(verdict, leaf);
  }
  if (const ValueSet* values = test.values()) {
    if (statistics == nullptr && values->within(possible)) {
      return leaf;
    }
    ValueSet own = restricted(*values, possible, statistics);
    return own == *values ? leaf : Predicate::among(test.column, std::move(own));
  }
  const auto listed = enumerated(test, possible, statistics);
  if (!listed) {
    return leaf;
  }
  Predicate own = test.match()->negated ? listed->negated() : *listed;
  if (own.leaf() != nullptr) {
    own = substitute(judge(*own.leaf(), possible), own);
  }
  return own == leaf ? leaf : own;
}

}  // namespace csqld
