#pragma once

#include <string>
#include <vector>

#include "config/catalog/catalog.hpp"

// Where a table's rules put a row. Collections go by their position in the table.
namespace csqld {

struct Homes {
  // Every collection in which the row would break no rule, ascending.
  std::vector<std::size_t> allowed;
  // Of those, the ones that the rules choose for it, the first choice first; none if they leave it no place.
  std::vector<std::size_t> chosen;
};

// A collection under a rule is chosen only for a row that has the rule's keys. Among equals, the id decides.
Homes homes_of(const Table& table, const Row& row);

// For a row with no chosen home: which key is missing, or has a value that no collection may hold.
std::string why_homeless(const Table& table, const Row& row);

}  // namespace csqld
