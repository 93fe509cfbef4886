#include "planner/pruning/reasons.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "parser/base/text.hpp"

namespace csqld {

RouteReasons::RouteReasons(const Route& route, bool for_filtered_token) : route_(route) {
  if (!for_filtered_token) {
    pruner_.emplace(*route.table, route.predicate, route.knowledge);
  }
  for (const RuleIndex& index : route.table->rules) {
    rule_applies_.push_back(route.knowledge.rules &&
                            std::ranges::none_of(index.rule().keys, [&](const Column& key) {
                              return route.predicate.implied_values(key).has_absent();
                            }));
  }
}

std::string RouteReasons::of(std::size_t position, bool routed) const {
  const Table& table = *route_.table;
  std::vector<std::string> reasons;
  if (pruner_) {
    pruner_->residual(position, &reasons);
  }
  const bool by_rules = pruner_ && routed && reasons.empty();
  for (std::size_t rule = 0; by_rules && rule < table.rules.size(); ++rule) {
    if (const RuleIndex& index = table.rules[rule]; rule_applies_[rule]) {
      reasons.push_back(index.rule().describe() + (index.promise(position) != nullptr
                                                       ? ": it may hold a match"
                                                       : ": the rule does not name it"));
    }
  }
  if (reasons.empty()) {
    reasons.emplace_back(routed ? "nothing rules it out" : "no row there can pass");
  }
  if (table.collections[position].retired) {
    reasons.emplace_back("it has left the layout, and may still hold rows");
  }
  return join(reasons, "; ");
}

std::string RouteReasons::why_nothing_is_pruned() const {
  const Table& table = *route_.table;
  if (!route_.knowledge.rules) {
    return table.integrity.needs_repartition()
               ? "the table needs a repartition, so its rules are not used"
               : "the shared state could not be read lately, so the rules are not used";
  }
  if (table.rules.empty()) {
    return "the table has no routing rules, and no statistics rule a collection out";
  }
  std::vector<std::string> reasons;
  reasons.reserve(table.rules.size());
  for (std::size_t rule = 0; rule < table.rules.size(); ++rule) {
    reasons.push_back(fmt::format(
        rule_applies_[rule] ? fmt::runtime("by the {}, every collection may hold a match")
                            : fmt::runtime("the {} does not apply, as a row without the key could match"),
        table.rules[rule].rule().describe()));
  }
  return join(reasons, "; ");
}

}  // namespace csqld
