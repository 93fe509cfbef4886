#pragma once

#include "planner/plan/scans.hpp"

namespace csqld {

// Plans the reads of ORDER BY key LIMIT n where statistics know the key. It asks for the rows up to a guessed
// value, and for the next slice of values only if they were too few. Within a slice the best collection goes
// first, so that its rows can rule the others out.
class Slicer {
 public:
  Slicer(SelectPtr select, ScanPlanner scans);

  // `last` is the key of the last row needed, once that many have been found. Nothing when no more can
  // matter.
  std::optional<Plan> next_wave(const std::optional<Value>& last);

 private:
  void start_slice();

  SelectPtr select_;
  ScanPlanner scans_;
  const SortKey& key_;
  std::vector<const Target*> targets_;
  std::size_t aim_;  // how many rows the next slice should reach
  Predicate unread_;
  Predicate slice_;
  std::size_t next_target_ = 0;
  std::size_t width_ = 1;
};

}  // namespace csqld
