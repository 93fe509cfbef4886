#include "planner/plan/explain.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <nlohmann/json.hpp>

#include "config/settings/json_node.hpp"
#include "parser/base/text.hpp"
#include "parser/values/predicate_text.hpp"
#include "planner/cost/join_order.hpp"
#include "planner/cost/known_groups.hpp"
#include "planner/plan/explain_steps.hpp"

namespace csqld {
namespace {

// Shows the selection as the body of the request that it becomes.
OrderedJson describe_selection(const Selection& selection) {
  constexpr std::size_t kLongestShown = 20'000;
  constexpr std::size_t kMostIdsShown = 100;
  if (!selection.predicate.is_true()) {
    return to_sql(selection.predicate);
  }
  OrderedJson where;
  if (!selection.where.empty()) {
    where = selection.where.size() > kLongestShown ? OrderedJson(abbreviate(selection.where, kLongestShown))
                                                   : OrderedJson::parse(selection.where);
  }
  if (selection.ids.empty()) {
    return where;
  }
  const auto shown = std::span(selection.ids).first(std::min(kMostIdsShown, selection.ids.size()));
  OrderedJson request = {{"ids", std::vector(shown.begin(), shown.end())}};
  if (shown.size() < selection.ids.size()) {
    request["more_ids"] = selection.ids.size() - shown.size();
  }
  if (!where.is_null()) {
    request["where"] = std::move(where);
  }
  return request;
}

OrderedJson describe_pushdown(const Pushdown& pushdown) {
  OrderedJson selections = OrderedJson::array();
  for (const Selection& selection : pushdown.selections) {
    selections.push_back(describe_selection(selection));
  }
  return selections.size() == 1 ? selections.front() : selections;
}

std::string reason_for_lead(Lead lead) {
  if (lead == Lead::Parent) {
    return "the parent's own conditions are far narrower, so its keys probe the child";
  }
  return fmt::format(
      "the child's keys prune and filter the parent{}",
      lead == Lead::ChildIfFew ? fmt::format(", unless it has more than {} rows", kFewChildRows) : "");
}

class Explainer {
 public:
  Explainer(const Query& query, const ExplainContext& context)
      : query_(query),
        table_(*query.table),
        context_(context),
        trace_(find_trace(query, context)),
        route_(trace_ != nullptr && trace_->route
                   ? *trace_->route
                   : plan_route(query, query.predicate, context.state_is_current)),
        pruner_(table_, route_.predicate, route_.knowledge),
        visible_(visible_collections(table_, query.token_filter)) {
    if (trace_ != nullptr && trace_->search) {
      search_ = trace_->search;
    } else if (query.search) {
      search_ =
          plan_search(route_, query.search->depth(), context.pass_rates->peek(route_), context.strategy);
    }
  }

  OrderedJson describe() const {
    OrderedJson plan = {{"table", table_.name()},
                        {"predicate", to_sql(query_.predicate)},
                        {"summary", summary()},
                        {"needs_repartition", table_.integrity.needs_repartition()},
                        {"steps", describe_steps(query_, route_)},
                        {"subqueries", describe_subqueries()},
                        {"collections", OrderedJson::array()}};
    for (auto at = visible_.find_first(); at != CollectionSet::npos; at = visible_.find_next(at)) {
      plan["collections"].push_back(describe_collection(at));
    }
    return plan;
  }

 private:
  static const Trace* find_trace(const Query& query, const ExplainContext& context) {
    if (context.traces == nullptr) {
      return nullptr;
    }
    const auto found = context.traces->find(query.number);
    return found == context.traces->end() ? nullptr : &found->second;
  }

  std::string why_nothing_is_pruned() const {
    if (!route_.knowledge.rules) {
      return table_.integrity.needs_repartition()
                 ? "the table needs a repartition, so its rules are not used"
                 : "the shared state could not be read lately, so the rules are not used";
    }
    if (table_.rules.empty()) {
      return "the table has no routing rules, and no statistics rule a collection out";
    }
    std::vector<std::string> reasons;
    for (const RuleIndex& index : table_.rules) {
      const RoutingRule& rule = index.rule();

      reasons.push_back(fmt::format(
          applies(rule) ? fmt::runtime("by the {}, every collection may hold a match")
                        : fmt::runtime("the {} does not apply, as a row without the key could match"),
          rule.describe()));
    }
    return join(reasons, "; ");
  }

  std::string summary() const {
    std::string text = fmt::format("asks {} of {} collections", route_.targets.size(), visible_.count());
    if (route_.predicate.is_false()) {
      text += ": no row can pass the predicate";
    } else if (!query_.subqueries.empty() && trace_ == nullptr) {
      text += " at most: the keys from subqueries may rule out more";
    } else if (route_.targets.size() == table_.collections.size()) {
      text += ": " + why_nothing_is_pruned();
    }
    const auto refusal = query_.subqueries.empty() ? refusal_to_ask_all(query_, route_) : std::nullopt;
    return refusal ? text + ". It would be refused: " + *refusal : text;
  }

  OrderedJson describe_subqueries() const {
    OrderedJson list = OrderedJson::array();
    for (const SubqueryUse& use : plan_subqueries(query_, context_.state_is_current)) {
      const Trace* trace = find_trace(use.child, context_);
      const bool parent_leads =
          trace != nullptr ? trace->parent_led.value_or(false) : use.lead == Lead::Parent;
      list.push_back({{"number", use.index + 1},
                      {"column", query_.subqueries[use.index].parent_column.to_sql()},
                      {"leads", parent_leads ? "parent" : "child"},
                      {"reason", reason_for_lead(parent_leads ? Lead::Parent : use.lead)},
                      {"plan", Explainer(use.child, context_).describe()}});
    }
    return list;
  }

  bool applies(const RoutingRule& rule) const {
    return std::ranges::none_of(
        rule.keys, [&](const Column& key) { return route_.predicate.implied_values(key).has_absent(); });
  }

  std::vector<std::string> rules_that_allow(std::size_t position) const {
    std::vector<std::string> reasons;
    for (const RuleIndex& index : table_.rules) {
      if (route_.knowledge.rules && applies(index.rule())) {
        reasons.push_back(index.rule().describe() + (index.promise(position) != nullptr
                                                         ? ": it may hold a match"
                                                         : ": the rule does not name it"));
      }
    }
    return reasons;
  }

  std::string reason_for(std::size_t position, bool queried) const {
    std::vector<std::string> reasons;
    // The verdicts and filters could show a filtered token the values that a rule lists for others.
    if (!query_.token_filter) {
      pruner_.residual(position, &reasons);
      if (queried && reasons.empty()) {
        reasons = rules_that_allow(position);
      }
    }
    if (reasons.empty()) {
      reasons.emplace_back(queried ? "nothing rules it out" : "no row there can pass");
    }
    if (table_.collections[position].retired) {
      reasons.emplace_back("it has left the layout, and may still hold rows");
    }
    return join(reasons, "; ");
  }

  void add_strategy(OrderedJson& entry, const Target& target) const {
    if (search_) {
      const auto index = static_cast<std::size_t>(&target - route_.targets.data());
      entry["strategy"] = name_of(search_->strategy_for(index));
      entry["strategy_reason"] =
          fmt::format("{}; {}", search_->targets[index].reason,
                      search_->ranks_only ? "the fan-out is wide, so only the winners are fetched"
                                          : "rows come with their distances");
      if (search_->targets[index].unfiltered) {
        entry["fallback_filter"] = std::exchange(entry["filter"], nullptr);
        entry["router_filter"] = to_sql(route_.predicate);
      }
    } else if (!query_.groupings.empty() &&
               groups_from_statistics(route_, target, query_.groupings.front())) {
      entry["strategy"] = "statistics";
      entry["strategy_reason"] = "its sealed statistics give the answer, so no row is read";
    } else if (!query_.groupings.empty() && needs_only_count(route_, target, query_.groupings.front())) {
      entry["strategy"] = "count";
      entry["strategy_reason"] = "the backend counts the rows, so none is read";
    }
  }

  OrderedJson describe_collection(std::size_t position) const {
    const auto target = std::ranges::lower_bound(route_.targets, position, {}, &Target::position);
    const bool queried = target != route_.targets.end() && target->position == position;
    OrderedJson entry = {{"name", table_.collections[position].name},
                         {"queried", queried},
                         {"reason", reason_for(position, queried)}};
    if (!queried || query_.token_filter) {
      return entry;
    }
    entry["filter"] = describe_pushdown(*target->pushdown);
    entry["router_filter"] = target->check.is_true() ? OrderedJson() : OrderedJson(to_sql(target->check));
    add_strategy(entry, *target);
    if (context_.traces != nullptr) {
      const bool worked = trace_ != nullptr && trace_->work.contains(position);
      const CollectionWork work = worked ? trace_->work.at(position) : CollectionWork();
      entry["calls"] = work.calls;
      entry["rows"] = work.rows;
      entry["elapsed_ms"] = std::round(work.milliseconds * 1000) / 1000;
    }
    return entry;
  }

  const Query& query_;
  const Table& table_;
  const ExplainContext& context_;
  const Trace* trace_;
  Route route_;
  Pruner pruner_;
  CollectionSet visible_;
  std::optional<SearchPlan> search_;
};

}  // namespace

std::string explain(const Query& query, const ExplainContext& context) {
  return Explainer(query, context).describe().dump(-1, ' ', false, OrderedJson::error_handler_t::replace);
}

}  // namespace csqld
