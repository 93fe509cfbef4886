#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "parser/values/pattern.hpp"
#include "parser/values/row.hpp"

// A statement as it was written, with parameters filled in. Every `offset` is a byte of the query.
namespace csqld::syntax {

enum class Function : std::uint8_t { Count, Min, Max, Sum, Avg };

// A column, an aggregate, or a constant.
struct Expression {
  std::vector<std::string> name;  // its dotted parts; none for COUNT(*) and constants
  std::optional<Function> function;
  bool distinct = false;
  std::optional<Value> constant;
  std::size_t offset = 0;
};

struct Select;

struct Condition {
  enum class Type : std::uint8_t {
    And,
    Or,
    Not,
    Constant,
    Equal,  // to any of `operands`
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Between,
    Match,
    EqualsColumn,
    InSelect,
    Exists,
  };

  Type type = Type::And;
  Expression subject;
  std::vector<Value> operands;
  Pattern::Operator pattern = Pattern::Operator::Contains;
  std::optional<Expression> other;  // of EqualsColumn
  std::shared_ptr<const Select> select;
  std::vector<Condition> children;
  std::size_t offset = 0;
};

struct Item {
  std::optional<Expression> expression;  // none for *
  std::optional<std::string> alias;
};

struct Source {
  std::optional<std::string> text;
  std::optional<std::string> model;
  Vector vector;
  std::size_t offset = 0;
};

struct OrderKey {
  Expression expression;
  bool descending = false;
  bool nulls_first = false;
};

// A clause's content, with its place for errors that only the planner can find.
template <class T>
struct Placed {
  T value;
  std::size_t offset = 0;
};

struct Option {
  std::string name;  // in lower case
  Value value;
  std::size_t offset = 0;
};

struct Rerank {
  enum class Method : std::uint8_t { Mmr, Rrf };
  Method method = Method::Mmr;
  std::vector<Option> options;
  std::size_t offset = 0;
};

struct LimitBy {
  std::size_t count = 0;
  Expression key;
};

struct Select {
  bool distinct = false;
  std::vector<Item> items;
  Placed<std::string> table;
  std::optional<std::string> alias;
  std::vector<Source> sources;
  bool batch = false;
  std::optional<Condition> where;
  std::optional<Condition> where_document;
  std::optional<Placed<std::string>> similarity;  // in lower case
  std::optional<Placed<std::size_t>> top_k;
  std::optional<Placed<Value>> threshold;
  std::optional<Rerank> rerank;
  std::vector<Expression> group_by;
  std::optional<Condition> having;
  std::vector<OrderKey> order_by;
  std::optional<LimitBy> limit_by;
  std::optional<Placed<std::size_t>> limit;
  std::size_t offset_rows = 0;
};

// An INSERT, UPDATE or DELETE. The statement's SELECT gives the rows to insert, or to change.
struct Change {
  enum class Type : std::uint8_t { Insert, Update, Delete };

  Type type = Type::Insert;
  Placed<std::string> table;
  std::vector<Expression> columns;
  // A value for each column: the rows of VALUES, or one row for SET.
  std::vector<Placed<std::vector<Placed<Value>>>> rows;
};

struct Statement {
  enum class Type : std::uint8_t {
    Select,
    Explain,
    ExplainAnalyze,
    ShowTables,
    ShowCollections,
    Describe,
    Analyze,
    Rebuild,
    Reload,
    Change,
  };

  Type type = Type::Select;
  Select select;  // other statements use only its table
  std::vector<Option> options;
  std::optional<Change> change;  // also under EXPLAIN
};

}  // namespace csqld::syntax
