#pragma once

#include "planner/plan/build_plan.hpp"

namespace csqld {

// Makes the Scans of one SELECT, by asking each collection's dialect what its store can do.
class ScanPlanner {
 public:
  ScanPlanner(SelectPtr select, Fields fields, const PlanOptions& options);

  // These let a store give less than every passing row, where that cannot change the answer.
  void ask_for_first(const std::vector<SortKey>& order, std::size_t rows);
  void ask_for_groups(const Grouping& grouping);
  // Lets a sealed collection's index stand in for its store.
  ScanPlanner& allow_indexes(RowDemand demand = {});

  // `slice` is a further condition, which the target's residual already has in it.
  Plan plan(const Target& analysed, const Predicate& slice = {});
  // StableRead(Gather(Scan, ...)).
  Plan gather(std::span<const Target> targets, plan::Gather how = {}, const Predicate& slice = {});

 private:
  std::shared_ptr<const Prepared> prepare(const Target& target);
  const Target* unanalysed_if_order_differs(const Target& target);
  void consider_index(plan::Scan& scan, const Predicate& whole) const;

  SelectPtr select_;
  Fields fields_;
  const PlanOptions& options_;
  ScanSpec spec_;
  std::optional<RowDemand> demand_;
  // Neighbours often have the same residual, and it may be large.
  std::optional<Route> unanalysed_;  // the route as it would be with no statistics
  std::optional<Target> last_target_;
  std::shared_ptr<const Prepared> last_prepared_;
};

// Puts the index in the place of the scan's store, for what `use` says.
void go_by_index(plan::Scan& scan, IndexUse use, const Grouping* partial);
// What the SELECT could do with the collection's index.
IndexChoice index_for(const Select& select, const Collection& collection, const Predicate& filter,
                      bool names_ids, RowDemand demand);

// The same collection, asked for all its rows, or for those with these ids. They are tested in the router.
plan::Scan unfiltered_scan(const Select& select, const plan::Scan& scan);
plan::Scan scan_of_ids(const Select& select, std::size_t position, const Rows& rows, Fields fields);

// One that gives a row if the collection has any.
plan::Scan counting_scan(const Target& target);

// StableRead(Gather(Scan, ...)) for these rows, which may be of any of the SELECT's collections.
Plan plan_lookup(const SelectPtr& select, const Rows& rows, Fields fields);
// The rows' ids, by the position of their collection.
std::map<std::size_t, Rows> ids_by_collection(const Table& table, const Rows& rows);

// What the collection's store makes of the spec. One that does not exist does nothing.
std::shared_ptr<const Prepared> prepare_scan(const Collection& collection, const ScanSpec& spec);

}  // namespace csqld
