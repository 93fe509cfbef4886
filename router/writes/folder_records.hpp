#pragma once

#include <filesystem>

#include "router/backends/record_store.hpp"

namespace csqld {

// Keeps each record in a file. The folder is made when the first is written, and from then on this daemon
// holds a lock there, by which others can tell that it has ended.
std::unique_ptr<RecordStore> make_folder_records(std::filesystem::path folder, std::string instance);

}  // namespace csqld
