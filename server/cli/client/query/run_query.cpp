#include <unistd.h>

#include "server/cli/client/commands.hpp"
#include "server/cli/client/private_daemon.hpp"
#include "server/cli/client/query/script.hpp"
#include "server/cli/client/query/shell.hpp"
#include "server/cli/client/query/statement_runner.hpp"
#include "server/cli/client/terminal.hpp"
#include "server/cli/client/text_input.hpp"

namespace csqld {
namespace client {
namespace {

ExitCode run_chosen_statements(const QueryOptions& options) {
  if (!options.sql && options.file.empty() && isatty(STDIN_FILENO) == 1) {
    run_shell(options);
    return ExitCode::Success;
  }
  StatementRunner runner(options);
  if (options.sql && *options.sql != "-") {
    if (split_script(*options.sql).statements.empty()) {
      throw Failure(ExitCode::Usage, "the SQL holds no statement");
    }
    return runner.run_script(*options.sql);
  }
  TextInput input(options.file.empty() ? "-" : options.file, options.encoding);
  return runner.run_script(input.take_rest(), input.name());
}

}  // namespace
}  // namespace client

int run_query(QueryOptions options) {
  return static_cast<int>(client::reporting_failure([&] {
    const client::PrivateDaemon daemon(options.connection);
    const client::InterruptGuard guard;
    return client::run_chosen_statements(options);
  }));
}

}  // namespace csqld
