#pragma once

#include "router/backends/postgres/dialect.hpp"

// ORDER BY with a LIMIT, and the order of pages.
namespace csqld::postgres {

bool has_our_order(const Relation& relation, const Column& column);
bool can_order(const Relation& relation, const std::vector<SortKey>& order);

// An index gives either end of a column's values, but has its NULLs at one end only. So the rows that have
// the first key, and those that lack it, are asked for apart. This gives the parts, by whether they have it.
std::vector<bool> parts_of_order(const TableScan& scan);

// What follows the columns of a SELECT for the first rows of one part. Rows that tie with the last come too.
std::string first_rows(const TableScan& scan, bool have_key, std::size_t limit, Parameters& parameters);

// The condition for the rows whose key is past these values, in the server's own order.
std::string comes_after(std::span<const Operand> key, std::span<const std::string> values,
                        Parameters& parameters);

// False if the row has a value that the server does not put in our order.
bool is_surely_ordered(const TableScan& scan, const Row& row);

}  // namespace csqld::postgres
