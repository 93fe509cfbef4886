#pragma once

#include <memory>
#include <string>
#include <vector>

#include "planner/binding/query.hpp"
#include "planner/pruning/pruner.hpp"
#include "planner/pushdown/pushdown.hpp"

namespace csqld {

// A collection to ask, and what to ask it.
struct Target {
  const Collection* collection = nullptr;
  std::size_t position = 0;  // in its table
  Predicate residual;
  std::shared_ptr<const Pushdown> pushdown;
  Predicate check;  // what rows from the selections must still pass
};

struct Route {
  const Table* table = nullptr;
  Predicate predicate;
  Knowledge knowledge;
  // Rows may be anywhere in the table, and in two places at once.
  bool unsettled = false;
  std::vector<Target> targets;  // in the table's order
};

// `state_is_current` is false when a replica cannot tell whether another is moving rows.
Route plan_route(const Query& query, const Predicate& predicate, bool state_is_current);

// The target, asked only for its rows that also pass `extra`. Nothing if it has none.
std::optional<Target> narrow_target(const Route& route, const Target& target, const Predicate& extra);

// What such a caller is shown in place of any other collection's name, and of its errors.
inline constexpr std::string_view kHiddenName = "(hidden)";
inline constexpr std::string_view kHiddenFailure =
    "a collection outside this token's filter is at fault; the log says which, and why";

// The collections that a caller with this row filter may know about.
CollectionSet visible_collections(const Table& table, const std::optional<Predicate>& token_filter);

// Why the table's "fallback_to_all": false refuses the query, if it does.
std::optional<std::string> refusal_to_ask_all(const Query& query, const Route& route);

// Values that a map lacks, and a repartition that is due.
std::vector<std::string> routing_warnings(const Query& query);
std::string repartition_advice(const Table& table);

}  // namespace csqld
