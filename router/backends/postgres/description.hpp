#pragma once

#include "router/backends/postgres/relation.hpp"

// What the settings make of a table, as the catalog describes it.
namespace csqld::postgres {

// The comment that csqld puts on a vector column that it creates, before the name of its space.
inline constexpr std::string_view kSpaceComment = "csqld measures distance here by ";

struct Described {
  CollectionInfo info;
  KeyKinds keys;
};

// `cluster` tells the server from others, if it can be known.
Described read_description(const std::string& name, std::string_view description, std::string_view cluster,
                           const BackendSettings& settings);

}  // namespace csqld::postgres
