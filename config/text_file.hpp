#pragma once

#include <filesystem>
#include <string>

namespace csqld {

// The whole file as UTF-8, without a byte-order mark. Throws an Error that names the file and the cause.
std::string read_text_file(const std::filesystem::path& path);

}  // namespace csqld
