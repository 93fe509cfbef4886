#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <span>
#include <unordered_set>
#include <variant>
#include <vector>

#include "parser/values/pattern.hpp"
#include "parser/values/row.hpp"
#include "parser/values/value_set.hpp"

namespace csqld {

struct Match {
  Pattern pattern;
  bool negated = false;
  bool operator==(const Match&) const = default;
};

// Stands for the keys that a subquery will give; replaced by a ValueSet before any row is tested.
struct SubqueryKeys {
  std::size_t index = 0;
  bool negated = false;
  bool operator==(const SubqueryKeys&) const = default;
};

// A test of one column.
struct Leaf {
  Column column;
  std::variant<ValueSet, Match, SubqueryKeys> test;

  const ValueSet* values() const { return std::get_if<ValueSet>(&test); }
  const Match* match() const { return std::get_if<Match>(&test); }
  const SubqueryKeys* subquery() const { return std::get_if<SubqueryKeys>(&test); }

  bool accepts(const Value& value) const;
  // Holds every value that the leaf accepts, and for a pattern others too.
  ValueSet envelope() const;
  Leaf negated() const;
  bool operator==(const Leaf&) const = default;
};

enum class Connective : std::uint8_t { And, Or };

constexpr Connective dual(Connective connective) {
  return connective == Connective::And ? Connective::Or : Connective::And;
}

// Leaves under AND and OR. There is no NOT: a leaf holds its own negation. TRUE is the AND of nothing
// and FALSE the OR of nothing. Immutable, and cheap to copy.
class Predicate {
 public:
  Predicate() : Predicate(constant(true)) {}
  explicit Predicate(Leaf leaf);
  // Folds constants and flattens, no more; the planner's normalize() does the rest.
  Predicate(Connective connective, std::vector<Predicate> children);

  static const Predicate& constant(bool value);
  static Predicate among(Column column, ValueSet values);
  static Predicate among_ids(std::span<const std::string> ids);
  static Predicate among_ids_of(const Rows& rows);

  const Leaf* leaf() const;
  bool is(Connective connective) const;
  Connective connective() const;
  std::span<const Predicate> children() const;
  // The children if this is such a junction, else this alone.
  std::span<const Predicate> terms(Connective connective) const;
  bool is_true() const { return is(Connective::And) && children().empty(); }
  bool is_false() const { return is(Connective::Or) && children().empty(); }

  bool accepts(const Row& row) const;
  Fields needs() const;
  std::size_t leaf_count() const;
  bool has_subqueries() const;
  bool has_expressions() const;
  // How many steps its patterns and expressions can take for each byte of text, at worst.
  std::size_t pattern_weight() const;
  // A guess that errs high, for so many rows of so many bytes in all.
  std::chrono::nanoseconds time_to_test(std::size_t rows, std::size_t bytes) const;
  // A long list is slow to spell, and EXPLAIN spells it for each collection. So its leaf keeps the text.
  std::string spelt_once(std::string (*spell)(const Leaf&)) const;
  Predicate negated() const;
  Predicate operator&&(const Predicate& other) const { return {Connective::And, {*this, other}}; }

  void for_each_leaf(const std::function<void(const Leaf&)>& visit) const;
  // Puts `replace(leaf)` in each leaf's place. Parts that do not change are shared with the result.
  Predicate map_leaves(const std::function<Predicate(const Predicate& leaf)>& replace) const;

  // Holds the column's value in every row that passes.
  ValueSet implied_values(const Column& column) const;

  bool same_node(const Predicate& other) const { return node_ == other.node_; }
  // Neither depends on the order of children.
  std::uint64_t hash() const;
  bool operator==(const Predicate& other) const;

 private:
  struct Node;
  explicit Predicate(std::shared_ptr<const Node> node) : node_(std::move(node)) {}

  std::shared_ptr<const Node> node_;
};

struct PredicateHash {
  std::size_t operator()(const Predicate& predicate) const { return predicate.hash(); }
};

using PredicateSet = std::unordered_set<Predicate, PredicateHash>;

}  // namespace csqld
