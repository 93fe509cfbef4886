#pragma once

#include "config/settings/settings.hpp"
#include "router/io/http/message.hpp"

namespace csqld {

// What the request's token allows; everything if no tokens are configured. Throws if it has no valid one.
// The result lives as long as the settings.
const Access& authenticate(const Message& request, const Settings& settings);

// Without tokens, the only guard against a web page that has a browser call a local daemon, directly or
// through a name that it has pointed here. Throws if the Host or the Origin is foreign.
void require_local_caller(const Message& request, const Settings& settings);

// The request's Origin, if "cors_origins" lists it.
std::optional<std::string_view> allowed_origin(const Message& request, const Settings& settings);

}  // namespace csqld
