#include "config/settings/postgres_url.hpp"

#include <fmt/core.h>
#include <libpq-fe.h>

#include <memory>

#include "config/settings/settings.hpp"
#include "parser/base/error.hpp"

namespace csqld {

std::string postgres_server_in(const std::string& connection) {
  const std::unique_ptr<PQconninfoOption, decltype(&PQconninfoFree)> options(
      PQconninfoParse(connection.c_str(), nullptr), PQconninfoFree);
  ByName<std::string> given;
  for (const PQconninfoOption* option = options.get(); option != nullptr && option->keyword != nullptr;
       ++option) {
    if (option->val != nullptr || option->envvar != nullptr) {
      given[option->keyword] = option->val != nullptr ? option->val : environment_variable(option->envvar);
    }
  }
  // The rest of a password with a bare @ or / would be taken for an address, and be shown in errors.
  if (!options || given["host"].find('@', 1) != std::string::npos ||
      given["port"].find_first_not_of("0123456789,") != std::string::npos ||
      (connection.starts_with("postgres") && given["dbname"].find('@') != std::string::npos)) {
    throw Error(
        ErrorCode::InvalidConfig,
        "expected a URL such as postgresql://user:password@host:5432/database, with no +driver in its "
        "scheme, only libpq's options, and any @, / or % in the password percent-encoded");
  }
  return fmt::format("postgresql://{}@{}{}{}:{}/{}", given["user"], given["service"], given["host"],
                     given["hostaddr"], given["port"], given["dbname"]);
}

}  // namespace csqld
