#pragma once

#include "config/settings/source_flags.hpp"

namespace CLI {  // NOLINT(readability-identifier-naming)
class App;
}

namespace csqld {

void add_source_options(CLI::App& command, SourceFlags& flags);
// Throws a usage error for flags that do not go together.
void check_source_options(const CLI::App& command, const SourceFlags& flags, bool is_required);

}  // namespace csqld
