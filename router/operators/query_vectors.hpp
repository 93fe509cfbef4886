#pragma once

#include "router/operators/operator.hpp"

namespace csqld {

// Embeds the texts of the query and its subqueries, with one call to each embedder.
Task<> embed_texts(Execution& execution, const Query& query);

// The vector of the source that is being searched for. The texts must have been embedded.
const Vector& vector_of_source(RunContext context, const Query& query);

}  // namespace csqld
