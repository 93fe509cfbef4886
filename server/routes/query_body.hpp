#pragma once

#include "router/statements/statement.hpp"
#include "server/http/exchange.hpp"

namespace csqld {

// A JSON object or, if the body does not begin with a brace, the SQL itself. Options may also stand in the
// query string, for bodies of that kind. Throws an Error that names the field at fault.
QueryRequest read_query_request(Exchange& exchange, const Limits& limits);

}  // namespace csqld
