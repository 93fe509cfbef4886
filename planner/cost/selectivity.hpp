#pragma once

#include <optional>

#include "planner/pruning/route.hpp"

// Estimates. They steer cost and never decide an answer, so any statistics will do, sealed or not.
namespace csqld {

// The share of a collection's rows that pass, if the statistics can tell.
std::optional<double> estimate_pass_rate(const Predicate& predicate, const Statistics& statistics);

// The rows of a route that pass, by statistics or else by rules of thumb.
double estimate_rows(const Route& route);

}  // namespace csqld
