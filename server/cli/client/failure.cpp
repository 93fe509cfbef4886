#include "server/cli/client/failure.hpp"

#include "server/cli/client/terminal.hpp"

namespace csqld::client {

ExitCode reporting_failure(const std::function<ExitCode()>& work) {
  try {
    return work();
  } catch (const Failure& failure) {
    tell("error", failure.what());
    return failure.exit_code();
  } catch (const std::exception& error) {
    tell("error", error.what());
    return ExitCode::Refused;
  }
}

}  // namespace csqld::client
