#pragma once

#include <string>

namespace csqld {

// The user, server and database that a URL or a string of libpq's keywords names. Throws if it is neither,
// without quoting it, as it may hold a password.
std::string postgres_server_in(const std::string& connection);

}  // namespace csqld
