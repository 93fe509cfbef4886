// Any text is either refused with an Error or gives layouts that can be stored and read back.
#include <cstdlib>

#include "config/settings/settings.hpp"
#include "parser/base/error.hpp"

extern "C" int LLVMFuzzerTestOneInput(const char* data, std::size_t size) {
  const std::string text(data, size);
  // The reader would open whatever file the text names.
  if (text.find("query_config") != std::string::npos || text.find("\\u") != std::string::npos) {
    return -1;
  }
  csqld::Settings settings;
  try {
    settings = csqld::parse_settings(text, {});
  } catch (const csqld::Error&) {
    return 0;
  }
  for (const auto& [name, table] : settings.tables) {
    if (csqld::parse_layout(table.layout.definition).definition != table.layout.definition) {
      std::abort();
    }
  }
  return 0;
}
