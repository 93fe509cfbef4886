#pragma once

namespace CLI {
class App;
}

namespace csqld {

// Adds `query` and `load`. The one that is chosen runs during parsing, and sets `exit_code`.
void add_client_commands(CLI::App& app, int& exit_code);

}  // namespace csqld
