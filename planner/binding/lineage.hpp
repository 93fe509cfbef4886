#pragma once

#include "planner/binding/scope.hpp"

namespace csqld {

// One for each branch of a UNION, and never none.
using Lineages = std::vector<Lineage>;

// For an expression over groups: the column of the rows that one of theirs takes its values from.
using InRows = std::function<std::optional<Column>(const Column&)>;

Kinds kinds_of_type(ValueType type);

Lineages lineages_of(const Column& column, const Scope& scope, const InRows& in_rows = {});
Lineages lineages_of(const Output& output);
Lineages in_union(Lineages first, const Lineages& others);
// As those of one column.
Lineage merged(const Column& column, std::span<const Lineage> lineages);
std::optional<Origin> only_origin(const Lineage& lineage);

// Sets the output's origin, or else its lineages, from its column.
void trace(Output& output, const Scope& scope, const InRows& in_rows = {});

}  // namespace csqld
