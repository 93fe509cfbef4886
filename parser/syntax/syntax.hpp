#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "parser/values/pattern.hpp"
#include "parser/values/row.hpp"

// A statement as it was written, with parameters filled in. Every `offset` is a byte of the query.
namespace csqld::syntax {

struct Select;

// A value or a condition. The two are one kind of thing, as either may stand for the other.
struct Expression {
  enum class Type : std::uint8_t {
    Literal,          // or a parameter
    List,             // in brackets; `value` if all are literals, else `operands`
    Column,           // `name` has its dotted parts
    ImpliedDocument,  // before a bare CONTAINS in WHERE_DOCUMENT
    Star,             // the argument of COUNT(*)
    Call,             // of the function or operator `name`
    Cast,             // to the type `name`; further operands are the type's precision and scale
    Interval,         // its text, and perhaps a number to multiply it by
    Case,             // pairs of WHEN and THEN, and then ELSE
    CaseOf,           // the same, after the value that each WHEN is compared with
    Select,           // of one value
    // Conditions. The first operand is what is tested.
    And,
    Or,
    Not,
    Equal,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Between,
    Same,  // IS NOT DISTINCT FROM
    In,    // `value` lists the literals, and further operands are the rest
    InSelect,
    Exists,
    Match,  // the pattern, and perhaps its escape character
  };

  Type type = Type::Literal;
  Pattern::Operator pattern = Pattern::Operator::Contains;
  bool distinct = false;       // in an aggregate
  bool double_quoted = false;  // so it is a string where a literal is due
  bool subscripted = false;    // a key that was written as metadata['key']
  std::uint16_t height = 0;    // in operators and calls
  Value value;
  std::vector<std::string> name;
  std::vector<Expression> operands;
  std::shared_ptr<const Select> select;
  std::size_t offset = 0;

  bool is_condition() const { return type >= Type::And; }
  bool is_word() const { return type == Type::Column && name.size() == 1; }
};

struct Item {
  Expression expression;  // a Star may have the name of a table
  std::optional<std::string> alias;
  std::string text;  // as written, unless it is a column or a literal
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

// What follows FROM or JOIN: a table, a derived table, or the SELECTs of a UNION.
struct TableReference {
  struct Branch {
    std::shared_ptr<const Select> select;
    bool distinct = false;  // it follows UNION without ALL
  };

  Placed<std::string> name;
  std::vector<Branch> branches;
  std::optional<std::string> alias;
  std::string name_with_comment;  // user--a_b, where the name was cut short by the start of a comment
};

struct Join {
  bool left = false;
  TableReference table;
  Expression condition;
};

// One entry of WITH.
struct NamedSelect {
  Placed<std::string> name;
  std::vector<std::string> columns;
  std::shared_ptr<const Select> select;
};

// A UNION, or a SELECT in parentheses, is a SELECT * from its branches.
struct Select {
  std::size_t offset = 0;
  std::vector<NamedSelect> with;
  bool distinct = false;
  std::vector<Item> items;
  std::optional<TableReference> from;
  bool is_union = false;
  std::vector<Join> joins;
  std::vector<Source> sources;
  bool batch = false;
  std::optional<Placed<std::string>> keywords;
  std::optional<Expression> where;
  std::optional<Expression> where_document;
  std::optional<Placed<std::string>> similarity;  // in lower case
  std::optional<Placed<std::size_t>> top_k;
  std::optional<Placed<Value>> threshold;
  std::optional<Rerank> rerank;
  std::vector<Expression> group_by;
  std::optional<Expression> having;
  std::vector<OrderKey> order_by;
  std::optional<LimitBy> limit_by;
  std::optional<Placed<std::size_t>> limit;
  std::size_t offset_rows = 0;
};

// An INSERT, UPDATE or DELETE. The statement's SELECT gives the rows to insert, or to change.
struct Change {
  enum class Type : std::uint8_t { Insert, Update, Delete };
  struct Cell {
    Value value;
    std::optional<std::size_t> item;  // of the statement's SELECT, which computes a cell that is no literal
    std::size_t offset = 0;
  };

  Type type = Type::Insert;
  Placed<std::string> table;
  std::vector<Expression> columns;
  // A value for each column: the rows of VALUES, or one row for SET.
  std::vector<Placed<std::vector<Cell>>> rows;
};

struct Statement {
  enum class Type : std::uint8_t {
    Select,
    Explain,
    ExplainAnalyze,
    ShowTables,
    ShowCollections,
    ShowFunctions,
    Describe,
    Analyze,
    Rebuild,
    Reload,
    Change,
  };

  Type type = Type::Select;
  Select select;
  Placed<std::string> table;  // of the statements that have no SELECT
  std::vector<Option> options;
  std::optional<Change> change;  // also under EXPLAIN
};

// The SELECT of these columns from a table.
Select select_from(Placed<std::string> table, std::vector<Expression> columns);
Expression column_named(std::vector<std::string> parts, std::size_t offset = 0);

}  // namespace csqld::syntax
