#pragma once

#include <memory>
#include <string>
#include <vector>

#include "config/statistics/statistics.hpp"

namespace csqld {

// One key across several collections, as DESCRIBE shows it.
struct KeySummary {
  std::string key;
  Value::Array kinds;
  std::size_t rows = 0;      // that have the key
  std::size_t distinct = 0;  // at least
  Value min;
  Value max;
  Value::Array common;  // values, or for arrays their elements; the most frequent first
};

// `id`, then the metadata keys by name.
std::vector<KeySummary> summarize_keys(const std::vector<std::shared_ptr<const Statistics>>& collections);

}  // namespace csqld
