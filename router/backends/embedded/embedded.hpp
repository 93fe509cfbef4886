#pragma once

#include <filesystem>

#include "router/backends/backend.hpp"

namespace csqld {

// Read-only collections held in memory, searched exactly.
std::shared_ptr<Backend> make_embedded_backend(ByName<Rows> collections, const BackendSettings& settings);

// Each NAME.jsonl in the folder is a collection. Throws an Error that names the file and the line at fault.
ByName<Rows> read_collection_files(const std::filesystem::path& folder);

}  // namespace csqld
