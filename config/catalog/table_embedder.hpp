#pragma once

#include "config/catalog/catalog.hpp"

namespace csqld {

using EmbedderPtr = std::shared_ptr<const EmbedderSettings>;

// It is good for as long as the settings are.
inline EmbedderPtr borrowed(const EmbedderSettings& configured) {
  return {EmbedderPtr(), &configured};
}

// The one that the config names, or else the one that the collections record, or else Chroma's default.
// Throws a StaleCatalog that says what to set if none of those can be used.
EmbedderPtr embedder_of(const Table& table, const Settings& settings, std::optional<std::size_t> offset = {});

// Whether nothing but a look at the collection's rows can show that the embedder made its vectors.
bool is_guess_for(const EmbedderSettings& embedder, const CollectionInfo& collection);

// The end of a message about a table whose embedder is not known.
std::string how_to_name_an_embedder();

}  // namespace csqld
