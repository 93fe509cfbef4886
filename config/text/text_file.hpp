#pragma once

#include <filesystem>
#include <string>

namespace csqld {

// The whole file as UTF-8 with LF line ends and no byte-order mark, from any Unicode encoding.
// Throws an Error that names the file and the cause.
std::string read_text_file(const std::filesystem::path& path);

}  // namespace csqld
