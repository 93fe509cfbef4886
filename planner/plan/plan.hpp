#pragma once

#include <chrono>
#include <list>
#include <variant>

#include "planner/cost/index_use.hpp"
#include "planner/cost/join_order.hpp"
#include "planner/cost/search_strategy.hpp"
#include "planner/plan/dialect.hpp"

namespace csqld {

class Slicer;

// The operators. The router runs each in a file of its own, and describe.cpp words each for EXPLAIN.
namespace plan {

// Reads one collection through a cursor, and tests what the store could not.
struct Scan {
  Target target;
  std::shared_ptr<const Prepared> prepared;
  Fields fields;
  Predicate leftover;                // what rows must be tested for
  Predicate check;                   // what they are tested for: the whole predicate, where `fields` allow
  std::optional<Rows> known_groups;  // from statistics, so that nothing is read
  std::optional<TargetStrategy> strategy;  // under a Search
  std::optional<IndexUse> indexed;
  std::string why_not_indexed;
  bool weighs_words = false;  // it is read for a keyword search, whether or not any of its rows can pass
  // How it got round a filter that turned out dear.
  enum class Detour : std::uint8_t { None, ListsIds, ReadsAll } detour = Detour::None;
};

// The rows of its Scans: all at once as their pages come, or one collection after another.
struct Gather {
  Fields fields;
  bool in_order = false;
  std::size_t expected = kNoLimit;  // about how many rows will be wanted
};

// The nearest rows of all its Scans that pass the predicate, the threshold and LIMIT BY, nearest first.
struct Search {
  Fields fields;
  bool ranks_only = false;  // ask for distances, then fetch the winners
  std::chrono::nanoseconds time_in_indexes{};
};

// The best rows by BM25, best first, with their scores as their first computed value. Its first input gives
// the documents that no index holds, and its Scans go by indexes. The lookups of its winners are added as it
// runs.
struct Keywords {
  Fields fields;
};

// Gives each of its input's rows once, though they may move between collections.
struct StableRead {
  bool drops_copies = false;   // rows may have been left in two places
  bool expects_pins = false;   // rows are being changed; otherwise a change may start the query again
  bool reads_metadata = true;  // otherwise rows that are only being added are no change

  // If so, nothing below it may stand in for rows: no count or limit of a store's, and no statistics.
  bool needs_every_row() const { return drops_copies || expects_pins; }
};

struct Mmr {};
// Run their input once for each source of the search, and give the lists in turn, or fused by rank. Fuse may
// have a second input, for keywords.
struct Batch {};
struct Fuse {
  // What two rows must share, besides their id, to be the same.
  enum class Identity : std::uint8_t { Collection, Content, Nothing };
  Identity identity = Identity::Collection;
};

struct Aggregate {
  const Grouping* grouping = nullptr;
  bool merges = false;  // input rows with computed values are partial groups
};

// Sorts, and holds only the first `keep` rows. With a slicer, it reads its input in waves.
struct Sort {
  std::span<const SortKey> order;
  std::optional<LimitBy> limit_by;
  std::size_t keep = kNoLimit;
  std::shared_ptr<Slicer> slicer;
};

// Reads the remaining fields of its input's rows by id.
struct Fetch {};

struct Limit {
  std::optional<LimitBy> limit_by;
  std::size_t offset = 0;
  std::size_t limit = kNoLimit;
  // If so many rows come, which may be one more than it gives, TOPK has cut a search short.
  std::optional<std::size_t> sign_of_cut;
  bool was_cut = false;
};

// Gives rows whose computed values are the result's columns.
struct Project {};

// Reads the children that lead, and then plans and runs the query, with their keys in its predicate, as its
// last child. For IN and EXISTS that is all. The rows of joined tables are added by a Match within that
// query.
struct Join {
  std::vector<JoinUse> uses;
};

// Gives a row for each combination of the joined tables' rows that matches, probing for them a batch at a
// time.
struct Match {
  bool is_eager = false;  // few rows are wanted, so it waits for no batch to fill
};

// The nearest rows that have a match. Its children are searches that go deeper and deeper.
struct Qualify {
  // For each child, its depth and the hash of the joined tables' keys in it.
  std::vector<std::pair<std::optional<std::size_t>, std::uint64_t>> planned;
};

// The results of its children, one after another. With no child, one row that has no column.
struct Append {};

struct Filter {
  Predicate predicate;
};

// Runs the statement's prerequisites, and then binds, plans and runs it with their values, as its last child.
struct Constants {};

}  // namespace plan

// What the operators of one SELECT share.
struct Select {
  std::shared_ptr<const Query> query;
  Route route;
  plan::StableRead stability;
  bool tolerant = false;               // a collection that fails is noted, and passed over
  std::optional<std::string> refusal;  // by "fallback_to_all": false
};

using SelectPtr = std::shared_ptr<const Select>;

// Over all the times that an operator ran. Its time includes its inputs', but not its consumers'.
struct Profile {
  std::size_t rows = 0;
  std::chrono::nanoseconds elapsed{};
};

// An operator and its inputs. The router runs this tree and EXPLAIN prints it; an operator that adapts as it
// runs changes its node or adds children, so that the tree says what was done.
struct Plan {
  std::variant<plan::Scan, plan::Gather, plan::Search, plan::Keywords, plan::StableRead, plan::Mmr,
               plan::Batch, plan::Fuse, plan::Aggregate, plan::Sort, plan::Fetch, plan::Limit, plan::Project,
               plan::Join, plan::Match, plan::Qualify, plan::Append, plan::Filter, plan::Constants>
      op;
  SelectPtr select;
  std::list<Plan> children;
  Profile profile;

  const Query& query() const { return *select->query; }
  Plan& input() { return children.front(); }
};

}  // namespace csqld
