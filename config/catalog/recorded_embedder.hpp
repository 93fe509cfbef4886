#pragma once

#include "config/settings/settings.hpp"

// The embedding function that Chroma's client records on a collection, as CollectionInfo has it.
namespace csqld {

// Frameworks leave no record, or that of the default, whatever model they use.
bool is_only_a_hint(std::string_view record);

// Whether they would give the same vectors.
bool is_same_function(const std::string& a, const std::string& b);

// Throws an Error if it is malformed or lacks its key; or if it is not trusted, and names an address, a
// variable or code that is not its provider's default. The message quotes no secret.
EmbedderSettings recorded_embedder(const std::string& record, bool is_trusted,
                                   const Environment& environment);

}  // namespace csqld
