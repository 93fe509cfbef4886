#pragma once

#include <string>
#include <vector>

#include "config/settings/settings.hpp"
#include "parser/values/predicate.hpp"

namespace csqld {

// What one request asks of a collection: rows with one of the ids, if any are given, that pass the filter.
struct Selection {
  std::vector<std::string> ids;
  std::string where;    // for Chroma
  Predicate predicate;  // for a backend that runs the router's own evaluator

  bool is_everything() const { return ids.empty() && where.empty() && predicate.is_true(); }
};

// The selections together hold every row that passes, and may overlap. Of those rows, exactly the ones
// that pass `leftover` are wanted.
struct Pushdown {
  std::vector<Selection> selections;
  Predicate leftover;
};

Pushdown push_down(const Predicate& predicate, const BackendSettings& backend);

// The most ids that one request to the backend may name.
std::size_t max_ids_per_request(const BackendSettings& backend);

}  // namespace csqld
