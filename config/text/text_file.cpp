#include "config/text/text_file.hpp"

#include <fmt/core.h>

#include <cerrno>
#include <fstream>
#include <system_error>

#include "config/text/text_decoder.hpp"
#include "parser/base/error.hpp"

namespace csqld {

std::string read_text_file(const std::filesystem::path& path) {
  std::ifstream file(path, std::ios::binary);
  TextDecoder decoder;
  std::string bytes(std::size_t{64} * 1024, '\0');
  std::string text;
  try {
    while (file.read(bytes.data(), std::ssize(bytes)) || file.gcount() > 0) {
      decoder.feed({bytes.data(), static_cast<std::size_t>(file.gcount())}, text);
    }
    if (file.eof()) {
      decoder.finish(text);
      return text;
    }
  } catch (const Error& error) {
    throw Error(error.code(), fmt::format("{}: {}", path.string(), error.what()));
  }
  const std::string cause = std::generic_category().message(errno);
  throw Error(ErrorCode::InvalidConfig, fmt::format("cannot read {}: {}", path.string(), cause));
}

}  // namespace csqld
