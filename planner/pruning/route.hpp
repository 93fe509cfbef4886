#pragma once

#include <memory>
#include <string>
#include <vector>

#include "planner/binding/query.hpp"
#include "planner/pruning/pruner.hpp"

namespace csqld {

// A collection to ask, and what to ask it.
struct Target {
  const Collection* collection = nullptr;
  std::size_t position = 0;  // in its table
  Predicate residual;
  bool widened = false;  // a rule dropped a test, so rows must be tested for the whole predicate

  bool rows_are_costly() const;
};

struct Route {
  const Table* table = nullptr;
  Predicate predicate;
  Knowledge knowledge;
  std::vector<Target> targets;  // in the table's order
  CollectionSet visible;        // to a filtered token; of no size for other callers

  bool is_visible(std::size_t position) const { return visible.empty() || visible.test(position); }
};

// How far the catalog can be taken for the truth just now.
struct Trust {
  bool state = true;  // false when there is no telling whether rows are in place
  bool rows = true;   // false while they are being changed
};

Route plan_route(const Query& query, const Predicate& predicate, Trust trust);

// What such a caller is shown in place of any other collection's name, and of its errors.
inline constexpr std::string_view kHiddenName = "(hidden)";
inline constexpr std::string_view kHiddenFailure =
    "a collection outside this token's filter is at fault; the log says which, and why";

// The collections that a caller with this row filter may know about: those that the layout gives its rows.
CollectionSet visible_collections(const Table& table, const std::optional<Predicate>& token_filter);

// A condition of the query's, with its tests of `_collection` made to see the names that its caller is shown.
Predicate on_shown_names(const Predicate& condition, const Query& query);

// Why the table's "fallback_to_all": false refuses the query, if it does.
std::optional<std::string> refusal_to_ask_all(const Query& query, const Route& route);

// Values that a map lacks, a repartition that is due, and rows that may be missing.
std::vector<std::string> routing_warnings(const Query& query);
std::string repartition_advice(const Table& table);

}  // namespace csqld
