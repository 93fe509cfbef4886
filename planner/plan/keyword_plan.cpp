#include "planner/plan/keyword_plan.hpp"

#include "planner/plan/scans.hpp"

namespace csqld {
namespace {

// What the index could do for a collection that the token can see.
IndexChoice index_for_words(const Select& select, const Target& visible) {
  const RowDemand demand{RowDemand::Purpose::Keywords};
  const Route& route = select.route;
  const Predicate token_filter = select.query->token_filter.value_or(Predicate());
  IndexChoice choice = index_for(select, *visible.collection, token_filter, false, demand);
  if (!choice.use) {
    return choice;
  }
  const auto routed = std::ranges::lower_bound(route.targets, visible.position, {}, &Target::position);
  Predicate filter = Predicate::constant(false);
  if (routed != route.targets.end() && routed->position == visible.position) {
    filter = routed->widened ? route.predicate : routed->residual;
  }
  // What it cannot test is tested of the best rows, as they are fetched.
  std::vector<Predicate> testable;
  for (const Predicate& term : filter.terms(Connective::And)) {
    if (choice.use->index->lacks(term)) {
      choice.use->fetches = true;
    } else {
      testable.push_back(term);
    }
  }
  choice.use->filter = Predicate(Connective::And, std::move(testable));
  return choice;
}

}  // namespace

Plan plan_keywords(const SelectPtr& select, Fields fields, const PlanOptions& options) {
  const Query& query = *select->query;
  const Search& search = query.search.value();
  Plan node{plan::Keywords{fields}, select};
  if (select->route.targets.empty() || search.gives_nothing() || search.keywords->terms.empty()) {
    return node;
  }
  Select seen =
      route_select(select->query, query.token_filter.value_or(Predicate()), select->tolerant, options);
  seen.stability = select->stability;
  const auto corpus = std::make_shared<const Select>(std::move(seen));

  std::vector<Target> unindexed;
  std::vector<std::string> reasons;
  for (const Target& target : corpus->route.targets) {
    IndexChoice choice = index_for_words(*select, target);
    if (choice.use) {
      plan::Scan scan{target};
      scan.target.residual = choice.use->filter;
      go_by_index(scan, std::move(*choice.use), nullptr);
      node.children.push_back({std::move(scan), select});
    } else {
      unindexed.push_back(target);
      reasons.push_back(std::move(choice.why_not));
    }
  }
  const Fields read = Fields{.document = true} | select->route.predicate.needs() |
                      (select->stability.needs_every_row() ? fields : Fields());
  Plan& documents = node.children.emplace_front(ScanPlanner(corpus, read, options).gather(unindexed));
  auto reason = reasons.begin();
  for (Plan& child : documents.input().children) {
    auto& scan = std::get<plan::Scan>(child.op);
    scan.weighs_words = true;
    scan.why_not_indexed = std::move(*reason++);
  }
  return node;
}

SelectPtr only_keywords_of(const Select& select) {
  Query query = *select.query;
  query.search.value().sources.clear();
  Select half = select;
  half.query = std::make_shared<const Query>(std::move(query));
  return std::make_shared<const Select>(std::move(half));
}

}  // namespace csqld
