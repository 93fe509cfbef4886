#pragma once

#include <limits>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include <functional>
#include <map>
#include "config/catalog/table_embedder.hpp"
#include "config/statistics/index/bm25.hpp"
#include "parser/functions/functions.hpp"
#include "parser/syntax/syntax.hpp"
#include "parser/values/expression.hpp"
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
  AggregateFunction function = AggregateFunction::Count;
  std::optional<Column> argument;  // none for COUNT(*)
  bool distinct = false;

  bool is_extreme() const { return function == AggregateFunction::Min || function == AggregateFunction::Max; }
  // Statistics and indexes cannot give it then, as they have strings in the order of their bytes.
  bool is_by_time() const { return is_extreme() && argument && is_ordered_by_time(argument->type); }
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

// A column of a table, as the table has it.
struct Origin {
  const Table* table = nullptr;
  Column column;
  std::vector<const Table*> others;  // that have it in the further branches of a UNION

  template <class Test>
  bool any_table(Test passes) const {
    return passes(*table) || std::ranges::any_of(others, [&](const Table* other) { return passes(*other); });
  }
  // As if the tables were one.
  std::optional<Spelling> spelling() const;
};

// Where the values of a column come from, in one branch of a UNION or in several.
struct Lineage {
  Column column;                // as it was written, but for a cast to text
  std::vector<Origin> origins;  // whose values it passes on, as coalesce and CASE do
  Kinds computed;               // the kinds of its other values
  bool is_cast_to_text = false;
};

struct Output {
  std::string name;
  std::optional<Column> column;  // none for the place of the row's source in a batch
  // What an outer query or an INSERT knows it as: `t.price` is the key price. None for a bare expression.
  std::optional<Column> known_as;
  std::optional<Origin> origin;  // if it is passed on unchanged
  std::size_t offset = 0;
  std::vector<Lineage> lineages;  // if it has no origin; see lineages_of()

  // Without its table's name.
  std::string bare_name() const { return name.substr(name.rfind('.') + 1); }
};

// The output, as a column of the results.
Column column_for(const Output& output, std::size_t place);

struct SearchSource {
  Vector vector;  // or, with an embedder, the text to embed
  std::string text;
  EmbedderPtr embedder;
  std::size_t offset = 0;
};

struct Mmr {
  double lambda = 0.5;
  std::size_t candidates = 0;
};

struct Search {
  std::vector<SearchSource> sources;
  std::shared_ptr<const KeywordTerms> keywords;  // with sources too, it is a hybrid
  std::size_t k = 0;
  ValueSet distances = ValueSet::everything();  // that pass the threshold
  std::optional<LimitBy> limit_by;
  std::optional<Mmr> mmr;
  std::optional<double> rrf_constant;
  std::optional<syntax::Placed<std::string>> similarity;  // that the collections must have
  std::size_t table_offset = 0;

  bool is_aggregated = false;
  bool may_look_past_k = false;

  // Then it is a surprise if TOPK, and not the threshold, is what ends its rows. One more row shows which
  // did.
  bool warns_if_cut() const { return is_aggregated && !distances.is_everything(); }
  bool looks_past_k() const { return may_look_past_k && warns_if_cut(); }
  // How many of its best rows each list needs.
  std::size_t depth() const;
  bool gives_nothing() const { return k == 0 || (limit_by && limit_by->count == 0); }
  bool has_score() const { return keywords || rrf_constant; }
};

struct Query;
using QueryPtr = std::shared_ptr<const Query>;

// IN or EXISTS, as a test of WHERE.
struct Subquery {
  Column parent_column;
  QueryPtr child;  // with one output
};

// A table after JOIN. A joined row is the first table's row, with the others' columns as computed values.
struct Join {
  std::string name;
  bool left = false;
  QueryPtr child;                  // gives the columns of this table that the query uses
  std::vector<std::size_t> slots;  // where each of them goes
  std::vector<Column> left_keys;   // of the rows joined so far
  std::vector<Column> right_keys;  // of the child's results
  Predicate condition;             // the rest of a LEFT JOIN's ON
};

// A subquery that stands for a constant: one value, or the list of an IN that is no test of WHERE.
struct Prerequisite {
  const syntax::Select* written = nullptr;
  QueryPtr query;
  bool is_list = false;
  bool is_ready = false;  // it has no prerequisite of its own that is still to run
};

using Answers = std::map<const syntax::Select*, std::variant<Value, ValueSet>>;

// A SELECT with its names resolved. The members stand in the order in which they act.
struct Query {
  std::size_t number = 0;  // within its statement
  // Its rows are a table's, or else the results of the branches. With neither, it has one empty row.
  std::shared_ptr<const Table> table;
  std::vector<QueryPtr> branches;
  std::optional<Predicate> token_filter;  // already part of `predicate`
  std::vector<Subquery> subqueries;       // by SubqueryKeys::index
  Predicate predicate;
  std::optional<Search> search;
  std::vector<Join> joins;
  Predicate joined_filter;          // the conditions that need a joined table
  std::vector<Grouping> groupings;  // GROUP BY or aggregates, then DISTINCT
  std::vector<SortKey> order;
  std::optional<LimitBy> limit_by;
  std::size_t offset = 0;
  std::size_t limit = kNoLimit;
  std::vector<Output> outputs;
  std::vector<std::string> warnings_if_empty;
  // It picks rows to change by their collection, so one copy of a row must not stand for another.
  bool tells_copies_apart = false;

  // These are only in a statement's outermost query. It is bound again once prerequisites have been run, so
  // that their values fold and prune as literals do.
  std::vector<std::string> warnings;
  std::vector<Prerequisite> prerequisites;
  std::function<Query(const Answers&)> rebind;

  // OFFSET and LIMIT together.
  std::size_t rows_needed() const { return limit == kNoLimit ? kNoLimit : offset + limit; }
  // What the steps after the predicate read: to choose and order rows, and in all.
  void for_each_column(const ColumnVisitor& visit, bool only_ordering = false) const;
  Fields ordering_fields() const;
  Fields fields() const;
  // Whether each row that passes gives one result, whatever other rows there are.
  bool is_plain_filter() const;
  // How many computed values its rows have before any table is joined to them, and after all are.
  std::size_t own_slots() const;
  std::size_t joined_slots() const;
  // Whether the column of a joined row can be read before any table is joined.
  bool is_own(const Column& column) const;
};

// The queries that this one has directly within it.
void for_each_child(const Query& query, const std::function<void(const Query&)>& visit);
// The query and those within it at any depth, but only those that read a table.
void for_each_select(const Query& query, const std::function<void(const Query&)>& visit);

}  // namespace csqld
