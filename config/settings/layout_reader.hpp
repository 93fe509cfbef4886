#pragma once

#include <filesystem>

#include "config/catalog/layout.hpp"
#include "config/settings/json_node.hpp"

namespace csqld {

// Reads a table's "collections" and "routing". Names lose a prefix that is the table's own `backend`.
Layout read_layout(const JsonNode& table, const std::string& backend, const std::filesystem::path& folder);

std::vector<std::string> read_collection_names(const JsonNode& names, const std::string& backend);

}  // namespace csqld
