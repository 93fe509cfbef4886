#pragma once

#include "server/cli/client/commands.hpp"

namespace csqld::client {

// Reads statements from the terminal until the user leaves. Throws a Failure if the daemon is not there.
void run_shell(const QueryOptions& options);

}  // namespace csqld::client
