#pragma once

#include "router/operators/reader.hpp"

namespace csqld {

// Embeds the texts of the query and its subqueries, with one call to each embedder.
Task<> embed_texts(Execution& execution, const Query& query);

// The k rows for each source, reranked; or with RRF, the one fused list. The texts must be embedded.
Task<std::vector<Rows>> run_search(Reader& reader);

}  // namespace csqld
