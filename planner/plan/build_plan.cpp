#include "planner/plan/build_plan.hpp"

#include <algorithm>

#include "planner/binding/comparable.hpp"
#include "planner/cost/sort_bounds.hpp"
#include "planner/normalize/push_down.hpp"
#include "planner/plan/keyword_plan.hpp"
#include "planner/plan/scans.hpp"
#include "planner/plan/slicer.hpp"

namespace csqld {
namespace {

template <class Operator>
Plan above(Plan&& input, Operator op) {
  Plan node{std::move(op), input.select};
  node.children.push_back(std::move(input));
  return node;
}

Plan limited(Plan input, plan::Limit limit) {
  return limit.limit_by || limit.offset > 0 || limit.limit != kNoLimit
             ? above(std::move(input), std::move(limit))
             : std::move(input);
}

// Groups come in no order, so they are always sorted. A search's own order stands unless ORDER BY overrides
// it.
Plan grouped_and_ordered(Plan input, bool merges) {
  const Query& query = input.query();
  for (const Grouping& grouping : query.groupings) {
    input = above(std::move(input), plan::Aggregate{&grouping, std::exchange(merges, false)});
  }
  if (!query.order.empty() || query.limit_by ||
      (!query.groupings.empty() && !query.groupings.back().keys.empty())) {
    input = above(std::move(input), plan::Sort{query.order, query.limit_by, query.rows_needed()});
  }
  return limited(std::move(input), {{}, query.offset, query.limit});
}

// Which collections are empty is found out only by running. But a search that suits none that was ever
// written to is surely a mistake.
void refuse_if_it_suits_none(const Query& query, const Route& route) {
  for (const SearchSource& source : query.search.value().sources) {
    const auto dimension = source.embedder == nullptr ? std::optional(source.vector.size()) : std::nullopt;
    std::optional<StaleCatalog> mismatch;
    for (const Target& target : route.targets) {
      if (target.collection->info.space_in_doubt) {
        return;
      }
      if (target.collection->info.dimension &&
          !(mismatch = find_mismatch(query, {&target.collection, 1}, source, dimension))) {
        break;
      }
    }
    if (mismatch) {
      throw StaleCatalog(*mismatch);
    }
  }
}

// Two sources of a search may meet a row before and after it is changed.
plan::Fuse::Identity identity_of_rows(const Select& select) {
  if (select.stability.expects_pins && select.query->table->settings->writable) {
    return plan::Fuse::Identity::Nothing;
  }
  return select.stability.needs_every_row() ? plan::Fuse::Identity::Content
                                            : plan::Fuse::Identity::Collection;
}

Plan plan_nearest(const SelectPtr& select, Fields fields, const PlanOptions& options) {
  const Query& query = *select->query;
  const Search& search = query.search.value();
  const Route& route = select->route;
  if (search.sources.empty()) {
    return plan_keywords(select, fields, options);
  }
  if (options.explain_only) {
    refuse_if_it_suits_none(query, route);
  }
  const Observation recent =
      options.explain_only ? options.pass_rates.peek(route) : options.pass_rates.use(route);
  Plan node{plan::Search{fields}, select};
  ScanPlanner scans(select, fields, options);
  if (!options.strategy) {
    scans.allow_indexes({RowDemand::Purpose::Nearest});
  }
  std::vector<double> pass_rates;
  for (const Target& target : route.targets) {
    auto& scan = std::get<plan::Scan>(node.children.emplace_back(scans.plan(target)).op);
    if (!scan.indexed) {
      scan.strategy = choose_strategy(route, target, *scan.prepared, recent, options.strategy);
      pass_rates.push_back(scan.strategy->pass_rate);
    }
  }
  std::get<plan::Search>(node.op).ranks_only =
      should_rank_first(route, pass_rates, search.depth(), options.strategy);

  node = above(std::move(node), select->stability);
  if (select->stability.expects_pins) {
    // Pinned rows come after the stores' own.
    node = above(std::move(node), plan::Sort{{}, search.limit_by, search.depth()});
  }
  return node;
}

// Whether the joins can decide which of the nearest rows count.
bool joins_can_drop_rows(const Query& query) {
  const auto& quota = query.search.value().limit_by;
  return !query.joined_filter.is_true() || !std::ranges::all_of(query.joins, &Join::left) ||
         (quota && !query.is_own(quota->key));
}

Plan plan_qualified(const SelectPtr& select, const PlanOptions& options) {
  const Query& query = *select->query;
  if (!joins_can_drop_rows(query)) {
    return plan_nearest(select, query.fields(), options);
  }
  Plan node{plan::Qualify{}, select};
  if (options.explain_only) {
    node.children.push_back(
        plan_candidates(*select, select->route.predicate, first_depth(query.search.value()), options));
  }
  return node;
}

Plan plan_search(const SelectPtr& select, const PlanOptions& options) {
  const Query& query = *select->query;
  const Search& search = query.search.value();
  Plan node = plan_qualified(select, options);
  if (search.mmr) {
    node = above(std::move(node), plan::Mmr{});
  }
  if (search.rrf_constant) {
    node = above(std::move(node), plan::Fuse{identity_of_rows(*select)});
  }
  if (search.rrf_constant && search.keywords) {
    node.children.push_back(plan_qualified(only_keywords_of(*select), options));
  }
  if (search.warns_if_cut()) {
    node = above(std::move(node),
                 plan::Limit{.limit = search.k, .sign_of_cut = search.k + (search.looks_past_k() ? 1 : 0)});
  }
  if (!query.joins.empty()) {
    node = above(std::move(node), plan::Match{});
  }
  node = above(grouped_and_ordered(std::move(node), false), plan::Project{});
  return search.sources.size() > 1 && !search.rrf_constant ? above(std::move(node), plan::Batch{})
                                                           : std::move(node);
}

// Whether to sort on the keys alone, and fetch the rest for the winners only.
bool fetching_later_pays(const Select& select) {
  constexpr std::size_t kMostWinners = 5'000;
  const Query& query = *select.query;
  const auto index_only_sorts = [&](const Target& target) {
    const auto fetches = [&](bool only_orders) {
      const auto use =
          index_for(select, *target.collection, target.residual, false, {.only_orders = only_orders}).use;
      return !use || use->fetches;
    };
    return target.collection->sealed && !fetches(true) && fetches(false);
  };
  return query.limit <= kMostWinners && !select.stability.needs_every_row() &&
         (!query.ordering_fields().covers(query.fields()) ||
          std::ranges::any_of(select.route.targets, index_only_sorts)) &&
         std::ranges::any_of(select.route.targets, &Target::rows_are_costly) &&
         !select.route.predicate.implied_values(Column::id()).is_finite();
}

Plan plan_branches(const SelectPtr& select, const PlanOptions& options) {
  const Predicate& predicate = select->route.predicate;
  Plan node{plan::Append{}, select};
  for (const QueryPtr& branch : select->query->branches) {
    const QueryPtr asked =
        predicate.is_true() ? branch : std::make_shared<const Query>(narrowed(*branch, predicate));
    node.children.push_back(plan_query(asked, select->tolerant, options));
  }
  return predicate.is_true() ? std::move(node) : above(std::move(node), plan::Filter{predicate});
}

// For joined or derived rows, which no store can count, sort or cut.
Plan plan_over_rows(const SelectPtr& select, const PlanOptions& options) {
  const Query& query = *select->query;
  const bool keeps_order = query.groupings.empty() && query.order.empty();
  const std::size_t expected = keeps_order ? query.rows_needed() : kNoLimit;
  Plan rows =
      query.table
          ? ScanPlanner(select, query.fields(), options)
                .allow_indexes({keeps_order ? RowDemand::Purpose::InStoredOrder : RowDemand::Purpose::Any})
                .gather(select->route.targets, {.in_order = keeps_order, .expected = expected})
          : plan_branches(select, options);
  if (!query.joins.empty()) {
    rows = above(std::move(rows), plan::Match{expected <= kMostLeadingParents});
  }
  return keeps_order ? limited(std::move(rows), {query.limit_by, query.offset, query.limit})
                     : grouped_and_ordered(std::move(rows), false);
}

Plan plan_filter(const SelectPtr& select, const PlanOptions& options) {
  const Query& query = *select->query;
  if (!query.table || !query.joins.empty()) {
    return plan_over_rows(select, options);
  }
  if (!query.groupings.empty()) {
    ScanPlanner scans(select, query.fields(), options);
    scans.allow_indexes().ask_for_groups(query.groupings.front());
    return grouped_and_ordered(scans.gather(select->route.targets), true);
  }
  if (query.order.empty()) {
    Plan rows = ScanPlanner(select, query.fields(), options)
                    .allow_indexes({RowDemand::Purpose::InStoredOrder})
                    .gather(select->route.targets, {.in_order = true, .expected = query.rows_needed()});
    return limited(std::move(rows), {query.limit_by, query.offset, query.limit});
  }
  return fetching_later_pays(*select) ? above(plan_sorted(select, true, options), plan::Fetch{})
                                      : plan_sorted(select, false, options);
}

// What a Join would run if no side turned out larger than expected.
void add_expected_children(Plan& node, const PlanOptions& options) {
  const auto& uses = std::get<plan::Join>(node.op).uses;
  const bool tolerant = node.select->tolerant;
  std::vector<JoinUse> probes;
  for (const JoinUse& use : uses) {
    if (use.lead == Lead::Parent && use.only_filters()) {
      probes.push_back(use);
    } else {
      node.children.push_back(
          plan_child(use, use.lead == Lead::ChildIfFew ? first_rows_of(use.child, use.few) : use.child,
                     tolerant, options));
    }
  }
  if (!probes.empty()) {
    node.children.push_back(plan_leading_parents(*node.select, probes, options));
  }
  for (const JoinUse& use : probes) {
    node.children.push_back(plan_child(use, use.child, tolerant, options));
  }
  node.children.push_back(plan_select(node.select->query, node.query().predicate, tolerant, options));
}

Plan plan_with_joins(const QueryPtr& query, bool tolerant, const PlanOptions& options) {
  if ((!query->predicate.has_subqueries() && query->joins.empty()) || query->limit == 0) {
    return plan_select(query, query->predicate, tolerant, options);
  }
  const bool knows_state = query->table ? options.knows_state_of(*query->table) : options.state_is_current;
  Plan node{plan::Join{plan_joins(*query, knows_state)},
            std::make_shared<const Select>(Select{.query = query, .tolerant = tolerant})};
  if (options.explain_only) {
    add_expected_children(node, options);
  }
  return node;
}

}  // namespace

Select route_select(const QueryPtr& query, const Predicate& predicate, bool tolerant,
                    const PlanOptions& options) {
  if (!query->table) {
    return {.query = query, .route = {.predicate = predicate}, .tolerant = tolerant};
  }
  const bool state_is_known = options.knows_state_of(*query->table);
  const bool reads_metadata = predicate.needs().metadata || query->fields().metadata;
  const bool changing = !state_is_known || options.rows_are_changing(*query->table, reads_metadata);
  const bool may_have_copies = !state_is_known || query->table->integrity.needs_repartition();
  Select select{query,
                plan_route(*query, predicate, {state_is_known, !changing}),
                {may_have_copies && !query->tells_copies_apart, changing, reads_metadata},
                tolerant};
  const bool awaits_values =
      predicate.has_subqueries() ||
      (options.explain_only && (!query->joins.empty() || !query->prerequisites.empty()));
  if (!options.may_ask_all && !awaits_values) {
    select.refusal = refusal_to_ask_all(*query, select.route);
  }
  return select;
}

Plan plan_sorted(const SelectPtr& select, bool only_orders, const PlanOptions& options) {
  const Query& query = *select->query;
  Plan node{plan::Sort{query.order, query.limit_by, query.rows_needed()}, select};
  ScanPlanner scans(select, only_orders ? query.ordering_fields() : query.fields(), options);
  scans.allow_indexes({.only_orders = only_orders});
  if (!query.limit_by && query.limit != kNoLimit) {
    scans.ask_for_first(query.order, query.rows_needed());
  }
  if (query.limit != kNoLimit && !select->stability.needs_every_row() &&
      can_bound(select->route, query.order.front())) {
    const auto& slicer = std::get<plan::Sort>(node.op).slicer =
        std::make_shared<Slicer>(select, std::move(scans));
    if (auto wave = slicer->next_wave(std::nullopt)) {
      node.children.push_back(std::move(*wave));
    }
  } else {
    node.children.push_back(scans.gather(select->route.targets));
  }
  return limited(std::move(node), {{}, query.offset, query.limit});
}

Plan plan_select(const QueryPtr& query, const Predicate& predicate, bool tolerant,
                 const PlanOptions& options) {
  const auto select = std::make_shared<const Select>(route_select(query, predicate, tolerant, options));
  return query->search ? plan_search(select, options) : above(plan_filter(select, options), plan::Project{});
}

Query first_rows_of(Query child, std::size_t few) {
  child.order.clear();
  child.limit = few + 1;
  return child;
}

Plan plan_child(const JoinUse& use, Query child, bool parent_is_tolerant, const PlanOptions& options) {
  // Missing child rows may only ever take parent rows away. Under a negation, a limit or a count they could
  // add some.
  const bool only_takes_away = (use.kind == JoinUse::Kind::Semi || use.kind == JoinUse::Kind::Inner) &&
                               use.child.table && use.child.is_plain_filter();
  return plan_query(std::make_shared<const Query>(std::move(child)), parent_is_tolerant && only_takes_away,
                    options);
}

std::size_t first_depth(const Search& search) {
  constexpr std::size_t kSpare = 5;
  return search.depth() + (search.depth() / 2) + kSpare;
}

Plan plan_candidates(const Select& select, const Predicate& predicate, std::optional<std::size_t> depth,
                     const PlanOptions& options) {
  Query query = *select.query;
  if (depth) {
    Search& search = query.search.value();
    search.k = *depth;
    search.may_look_past_k = false;
    search.limit_by.reset();
    if (search.mmr) {
      search.mmr->candidates = *depth;
    }
  }
  const auto deeper = std::make_shared<const Select>(
      route_select(std::make_shared<const Query>(std::move(query)), predicate, select.tolerant, options));
  return plan_nearest(deeper, select.query->fields(), options);
}

Plan plan_leading_parents(const Select& parent, std::span<const JoinUse> uses, const PlanOptions& options) {
  Fields fields;
  for (const JoinUse& use : uses) {
    fields = fields | parent.query->subqueries[use.index].parent_column.needs();
  }
  const auto select = std::make_shared<const Select>(
      route_select(parent.query, without_subqueries(parent.query->predicate), parent.tolerant, options));
  Plan rows = ScanPlanner(select, fields, options)
                  .gather(select->route.targets, {.in_order = true, .expected = kMostLeadingParents + 1});
  return limited(std::move(rows), {{}, 0, kMostLeadingParents + 1});
}

Plan plan_query(const QueryPtr& query, bool tolerant, const PlanOptions& options) {
  if (query->prerequisites.empty()) {
    return plan_with_joins(query, tolerant, options);
  }
  Plan node{plan::Constants{}, std::make_shared<const Select>(Select{.query = query, .tolerant = tolerant})};
  if (options.explain_only) {
    for (const Prerequisite& prerequisite : query->prerequisites) {
      node.children.push_back(plan_query(prerequisite.query, false, options));
    }
    node.children.push_back(plan_with_joins(query, tolerant, options));
  }
  return node;
}

std::chrono::nanoseconds planning_time(const Query& query, const Predicate& predicate) {
  constexpr std::chrono::nanoseconds kPerVerdict{500};
  constexpr std::size_t kVerdictsPerUnknown = 10'000;
  // A pattern may be tried on every value that a collection is known to hold.
  std::size_t verdicts = 1 + (20 * predicate.pattern_weight());
  predicate.for_each_leaf(
      [&](const Leaf& leaf) { verdicts += leaf.values() != nullptr ? leaf.values()->size() : 0; });
  for_each_child(query, [&](const Query& /*child*/) { verdicts += kVerdictsPerUnknown; });
  return kPerVerdict * verdicts *
         (query.table ? std::max<std::size_t>(1, query.table->collections.size()) : 1);
}

}  // namespace csqld
