#pragma once

#include <map>
#include <set>
#include <vector>

#include "config/statistics/statistics.hpp"

namespace csqld {

// Summarises a stream of scalars. Its memory is fixed but for eight bytes a distinct value, which
// give_up_filter() frees.
class SummaryBuilder {
 public:
  void add(const Value& scalar);
  std::size_t hash_count() const { return hashes_.size(); }
  void give_up_filter();
  ValueSummary finish();

 private:
  void stop_counting();
  void add_approximately(const Value& scalar);
  void absorb_pending();
  void drop_repeated_hashes();
  std::vector<WeightedValue> approximate_histogram();

  bool counting_ = true;
  std::map<Value, std::size_t> counts_;

  std::size_t total_ = 0;
  bool clipped_ = false;
  bool filtering_ = true;
  std::vector<std::uint64_t> hashes_;
  std::size_t distinct_hashes_ = 0;
  std::vector<ValueSet> pending_;  // not yet in the coverage
  ValueSet coverage_;
  std::multiset<Value> smallest_;
  std::multiset<Value> largest_;
  std::vector<Value> sample_;
};

}  // namespace csqld
