#pragma once

#include <bitset>
#include <functional>
#include <vector>

#include "parser/values/predicate.hpp"

namespace csqld {

struct Function;

// A value that is computed from a row. It stands in a Column, so whatever tests, sorts or groups by a column
// does so by an expression too. Immutable once column_of() has it.
struct Expression {
  enum class Type : std::uint8_t {
    Constant,
    Call,
    Case,
    Unknown,  // a constant that a subquery has yet to give; such a query is explained, but never run
  };

  Type type = Type::Constant;
  Value value;  // of a constant; for an unknown, its subquery's number
  const Function* function = nullptr;
  std::vector<Column> arguments;  // of CASE: a result for each condition, and then that of ELSE
  std::vector<Predicate> conditions;
  bool is_time = false;    // see ValueType; given for a constant or an unknown, and derived for the rest
  std::size_t offset = 0;  // in the query, for errors
  std::size_t most_bytes = SIZE_MAX;  // for the values that it makes, together

  // Of the whole tree, so that weighing and comparing it takes constant time.
  struct Summary {
    std::uint64_t hash = 0;
    std::size_t size = 1;  // in nodes, a shared one counted at each use
    std::size_t weight = 0;
    Fields needs;
    std::bitset<16> sources;  // by Column::Source
    bool has_unknowns = false;
  } summary;

  // Returns a reference into the row or the expression where it can, else to `scratch`.
  const Value& evaluate(const Row& row, Value& scratch) const;
  // For people to read. A long one is shortened.
  std::string to_sql() const;
  bool operator==(const Expression& other) const;
};

// The type of a value that may be any of these.
ValueType common_type(std::span<const Column> columns);

// Folds the expression if it reads no column. Throws if that fails, or if the tree is too large.
Column column_of(Expression expression);
Column constant_column(Value value, bool is_time = false);
// TRUE where the predicate passes, and FALSE elsewhere.
Column truth_of(Predicate predicate);
// The leaf, or its outcome if its column is constant.
Predicate folded(Leaf leaf);

// These are about the columns that are no expressions, at any depth.
using ColumnVisitor = std::function<void(const Column&)>;
void for_each_input(const Column& column, const ColumnVisitor& visit);
void for_each_input(const Predicate& predicate, const ColumnVisitor& visit);
using Substitution = std::function<Column(const Column&)>;
Column with_inputs(const Column& column, const Substitution& replace);
Predicate with_inputs(const Predicate& predicate, const Substitution& replace);

}  // namespace csqld
