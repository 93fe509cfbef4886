#include "config/text_file.hpp"

#include <fstream>
#include <iterator>

#include "parser/error.hpp"

namespace csqld {

std::string read_text_file(const std::filesystem::path& path) {
  std::ifstream file(path, std::ios::binary);
  if (!file) {
    throw Error(ErrorCode::InvalidConfig, "cannot read " + path.string());
  }
  std::string text(std::istreambuf_iterator<char>(file), {});
  return text.starts_with("\xEF\xBB\xBF") ? text.substr(3) : text;
}

}  // namespace csqld
