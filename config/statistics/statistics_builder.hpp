#pragma once

#include <map>
#include <string>

#include "config/statistics/summary_builder.hpp"

namespace csqld {

// Makes a collection's statistics from its rows, in memory that does not grow past a fixed size.
class StatisticsBuilder {
 public:
  void add(const Rows& rows);
  Statistics finish();

 private:
  struct Key {
    std::array<std::size_t, kKindCount> rows_by_kind{};
    SummaryBuilder scalars;
    SummaryBuilder elements;

    void add(const Value& value);
    KeyStatistics finish(std::size_t rows);
  };

  void keep_within_hash_budget();

  std::size_t rows_ = 0;
  Key id_;
  std::map<std::string, Key, std::less<>> keys_;
  bool all_keys_ = true;
};

}  // namespace csqld
