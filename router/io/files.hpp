#pragma once

#include <filesystem>
#include <optional>
#include <string>

#include "config/settings/settings.hpp"

// The state folder. These block, so they are not for an I/O thread. They throw on failure.
namespace csqld {

// Nothing if state is not kept in files.
std::optional<std::filesystem::path> state_folder(const StateSettings& settings);

// Nothing if there is no such file.
std::optional<std::string> read_file(const std::filesystem::path& path);

// After a crash or a power cut the file is whole: as it was, or as given.
void write_file_atomically(const std::filesystem::path& path, std::string_view bytes);

void remove_file_durably(const std::filesystem::path& path);

// Text that no other process, or other call, has made.
std::string unique_token();

}  // namespace csqld
