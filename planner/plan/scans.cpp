#include "planner/plan/scans.hpp"

#include "parser/base/checkpoint.hpp"
#include "planner/cost/known_groups.hpp"

namespace csqld {
namespace {

Plan stable_read_of(Plan gather) {
  Plan node{gather.select->stability, gather.select};
  node.children.push_back(std::move(gather));
  return node;
}

plan::Scan scan_tested_here(const Select& select, Target target, Fields fields) {
  const Predicate& whole = select.route.predicate;
  auto prepared = prepare_scan(*target.collection,
                               {.filter = target.residual, .needs_unique_ids = !target.residual.is_true()});
  const Predicate check = whole && prepared->leftover;
  return {std::move(target), std::move(prepared), fields | check.needs(), check, check};
}

}  // namespace

std::shared_ptr<const Prepared> prepare_scan(const Collection& collection, const ScanSpec& spec) {
  if (collection.info.dialect) {
    return collection.info.dialect->prepare(spec);
  }
  auto nothing = std::make_shared<Prepared>();
  nothing->leftover = spec.filter;
  return nothing;
}

ScanPlanner::ScanPlanner(SelectPtr select, Fields fields, const PlanOptions& options)
    : select_(std::move(select)), fields_(fields), options_(options) {
  // StableRead knows copies by their content.
  const bool compares = select_->stability.drops_copies;
  fields_ = fields_ | Fields{.document = compares, .metadata = compares};
}

void ScanPlanner::ask_for_first(const std::vector<SortKey>& order, std::size_t rows) {
  if (!select_->stability.needs_every_row()) {
    spec_.order = order;
    spec_.limit = rows;
  }
}

void ScanPlanner::ask_for_groups(const Grouping& grouping) {
  if (!select_->stability.needs_every_row() && !select_->route.predicate.has_subqueries()) {
    spec_.partial = &grouping;
  }
}

ScanPlanner& ScanPlanner::allow_indexes(RowDemand demand) {
  demand_ = demand;
  return *this;
}

IndexChoice index_for(const Select& select, const Collection& collection, const Predicate& filter,
                      bool names_ids, RowDemand demand) {
  IndexChoice choice = choose_index(*select.query, collection, filter, names_ids, demand);
  return choice.use && select.stability.needs_every_row() ? IndexChoice{std::nullopt, "rows may be moving"}
                                                          : std::move(choice);
}

void go_by_index(plan::Scan& scan, IndexUse use, const Grouping* partial) {
  auto nothing_sent = std::make_shared<Prepared>();
  nothing_sent->grouping =
      !use.fetches && partial != nullptr && index_can_group(*use.index, *partial) ? partial : nullptr;
  scan.prepared = std::move(nothing_sent);
  scan.leftover = scan.check = Predicate();
  scan.indexed = std::move(use);
}

void ScanPlanner::consider_index(plan::Scan& scan, const Predicate& whole) const {
  const Target& target = scan.target;
  IndexChoice choice = index_for(*select_, *target.collection, target.widened ? whole : target.residual,
                                 scan.prepared->filtering == Prepared::Filtering::ByIds, demand_.value());
  scan.why_not_indexed = std::move(choice.why_not);
  if (choice.use) {
    const bool fetches = choice.use->fetches;
    go_by_index(scan, std::move(*choice.use), spec_.partial);
    scan.fields = fields_;
    scan.check = fetches && fields_.covers(whole.needs()) ? whole : Predicate();
  }
}

std::shared_ptr<const Prepared> ScanPlanner::prepare(const Target& target) {
  if (!last_target_ || last_target_->collection->info.dialect != target.collection->info.dialect ||
      last_target_->widened != target.widened || last_target_->residual != target.residual) {
    spec_.filter = target.residual;
    // A rule that dropped a test is only a promise, so every row must come to be checked.
    last_prepared_ = prepare_scan(*target.collection, target.widened ? ScanSpec{target.residual} : spec_);
    last_target_ = target;
    options_.hold(last_prepared_->bytes());
  }
  return last_prepared_;
}

// Statistics come and go between two pages of a query, so they must not change the order of its rows.
const Target* ScanPlanner::unanalysed_if_order_differs(const Target& target) {
  const Route& route = select_->route;
  if (!demand_ || demand_->purpose != RowDemand::Purpose::InStoredOrder || !route.knowledge.statistics ||
      target.collection->proof() == nullptr) {
    return nullptr;
  }
  if (!unanalysed_) {
    unanalysed_ = plan_route(*select_->query, route.predicate, {.rows = false});
  }
  const Target& plain =
      *std::ranges::lower_bound(unanalysed_->targets, target.position, {}, &Target::position);
  return prepare(plain)->reads_in_parts || prepare(target)->reads_in_parts ? &plain : nullptr;
}

Plan ScanPlanner::plan(const Target& analysed, const Predicate& slice) {
  checkpoint();
  const Target* unanalysed = unanalysed_if_order_differs(analysed);
  const Target& target = unanalysed != nullptr ? *unanalysed : analysed;
  const Predicate whole = slice.is_true() ? select_->route.predicate : select_->route.predicate && slice;
  plan::Scan scan{target, prepare(target)};
  scan.leftover = target.widened ? whole : scan.prepared->leftover;
  scan.fields = fields_ | scan.leftover.needs();
  scan.check = scan.fields.covers(whole.needs()) ? whole : scan.leftover;
  if (spec_.partial != nullptr && !target.widened) {
    scan.known_groups = groups_from_statistics(select_->route, target, *spec_.partial);
    options_.hold(scan.known_groups ? bytes_of(*scan.known_groups) : 0);
  }
  if (unanalysed != nullptr) {
    scan.why_not_indexed = "the store reads this filter in parts, and the rows must keep that order";
  } else if (demand_ && target.collection->sealed && !scan.known_groups) {
    consider_index(scan, whole);
  }
  return {std::move(scan), select_};
}

Plan ScanPlanner::gather(std::span<const Target> targets, plan::Gather how, const Predicate& slice) {
  Plan node{how, select_};
  Fields& fields = std::get<plan::Gather>(node.op).fields = fields_;
  for (const Target& target : targets) {
    fields = fields | std::get<plan::Scan>(node.children.emplace_back(plan(target, slice)).op).fields;
  }
  return stable_read_of(std::move(node));
}

plan::Scan unfiltered_scan(const Select& select, const plan::Scan& scan) {
  return scan_tested_here(select, {scan.target.collection, scan.target.position}, scan.fields);
}

plan::Scan scan_of_ids(const Select& select, std::size_t position, const Rows& rows, Fields fields) {
  return scan_tested_here(
      select, {&select.route.table->collections[position], position, Predicate::among_ids_of(rows)}, fields);
}

plan::Scan counting_scan(const Target& target) {
  static const Grouping kCount{.aggregates = {Aggregate()}};
  return {{target.collection, target.position}, prepare_scan(*target.collection, {.partial = &kCount})};
}

std::map<std::size_t, Rows> ids_by_collection(const Table& table, const Rows& rows) {
  std::map<std::size_t, Rows> ids;
  for (const Row& row : rows) {
    ids[table.position_of(row.collection).value()].emplace_back().id = row.id;
  }
  return ids;
}

Plan plan_lookup(const SelectPtr& select, const Rows& rows, Fields fields) {
  Plan node{plan::Gather{fields}, select};
  for (const auto& [position, ids] : ids_by_collection(*select->route.table, rows)) {
    node.children.push_back({scan_of_ids(*select, position, ids, fields), select});
  }
  return stable_read_of(std::move(node));
}

}  // namespace csqld
