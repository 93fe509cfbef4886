#pragma once

#include <limits>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "config/catalog/catalog.hpp"
#include "parser/syntax/syntax.hpp"
#include "parser/values/predicate.hpp"

namespace csqld {

inline constexpr std::size_t kNoLimit = std::numeric_limits<std::size_t>::max();

struct SortKey {
  Column column;
  bool descending = false;
  bool nulls_first = false;

  // Less if `a` comes first.
  std::weak_ordering compare(const Value& a, const Value& b) const;
};

struct Aggregate {
  syntax::Function function = syntax::Function::Count;
  std::optional<Column> argument;  // none for COUNT(*)
  bool distinct = false;
  bool operator==(const Aggregate&) const = default;
};

// Turns rows into one row for each group, whose computed values are the keys and then the aggregates.
struct Grouping {
  std::vector<Column> keys;
  std::vector<Aggregate> aggregates;
  Predicate having;

  // Whether the number of rows in each collection is all that it needs.
  bool only_counts_rows() const;
  // Then, one collection's share of the groups; see Prepared::grouping.
  Rows partial_count(std::size_t rows) const;
};

struct LimitBy {
  std::size_t count = 0;
  Column key;
};

struct Output {
  std::string name;
  // A column of the row, a constant, or (neither) the place of the row's source in a batch.
  std::optional<Column> column;
  std::optional<Value> constant;
};

struct SearchSource {
  Vector vector;  // or, with an embedder, the text to embed
  std::string text;
  const EmbedderSettings* embedder = nullptr;
  std::size_t offset = 0;
};

struct Mmr {
  double lambda = 0.5;
  std::size_t candidates = 0;
};

struct Search {
  std::vector<SearchSource> sources;
  std::size_t k = 0;
  ValueSet distances = ValueSet::everything();  // that pass the threshold
  std::optional<LimitBy> limit_by;
  std::optional<Mmr> mmr;
  std::optional<double> rrf_constant;
  std::optional<syntax::Placed<std::string>> similarity;  // that the collections must have
  std::size_t table_offset = 0;

  // How many of the nearest rows each source needs.
  std::size_t depth() const { return mmr ? mmr->candidates : k; }
};

struct Query;

struct Subquery {
  Column parent_column;
  std::shared_ptr<const Query> child;  // with one output
};

// A SELECT with its names resolved. The members stand in the order in which they act.
struct Query {
  std::size_t number = 0;  // within its statement
  std::shared_ptr<const Table> table;
  std::optional<Predicate> token_filter;  // already part of `predicate`
  std::vector<Subquery> subqueries;       // by SubqueryKeys::index
  Predicate predicate;
  std::optional<Search> search;
  std::vector<Grouping> groupings;  // GROUP BY or aggregates, then DISTINCT
  std::vector<SortKey> order;
  std::optional<LimitBy> limit_by;
  std::size_t offset = 0;
  std::size_t limit = kNoLimit;
  std::vector<Output> outputs;

  // OFFSET and LIMIT together.
  std::size_t rows_needed() const { return limit == kNoLimit ? kNoLimit : offset + limit; }
  // What the steps after the predicate read: to choose and order rows, and in all.
  Fields ordering_fields() const;
  Fields fields() const;
  // Whether each row that passes gives one result, whatever other rows there are.
  bool is_plain_filter() const;
};

// Visits the query, and then its subqueries and theirs.
template <class Visitor>
void for_each_select(const Query& query, const Visitor& visit) {
  visit(query);
  for (const Subquery& subquery : query.subqueries) {
    for_each_select(*subquery.child, visit);
  }
}

}  // namespace csqld
