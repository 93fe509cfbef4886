#pragma once

#include <functional>

#include "config/catalog/space.hpp"
#include "planner/binding/query.hpp"
#include "router/io/task.hpp"

namespace csqld {

// Maximal marginal relevance: `k` of the candidates, which are nearest first and have their embeddings,
// in the order in which they are picked.
Rows pick_by_mmr(Rows candidates, const Vector& query, double lambda, std::size_t k, const Budget& budget);

// Reciprocal rank fusion: the `k` best rows of all the lists, best first. Each gets its score as its one
// computed value, and its least distance.
Rows fuse_by_rank(std::vector<Rows> lists, double constant, std::size_t k,
                  const std::function<std::string(const Row&)>& identity_of);

}  // namespace csqld
