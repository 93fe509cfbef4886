#pragma once

#include "planner/plan/dialect.hpp"
#include "router/backends/chroma/abilities.hpp"

namespace csqld::chroma {

// What one request asks of a collection: rows with one of the ids, if any are given, that pass the filter.
struct Selection {
  std::vector<std::string> ids;
  std::string where;
};

// The selections together hold every row that passes.
struct PreparedScan final : Prepared {
  std::string filter_json() const override;
  std::size_t bytes() const override;

  std::vector<Selection> selections;
  bool may_overlap = false;
};

std::shared_ptr<const Dialect> make_dialect(Abilities abilities);

// A filter as EXPLAIN shows it: null if there is none, and a string with its start if it is very long.
std::string shown_filter(const std::string& where);

}  // namespace csqld::chroma
