#pragma once

#include <functional>
#include <optional>

#include "config/settings/url.hpp"

namespace csqld {

struct Proxy {
  Address address;
  std::string credentials;  // "user:password", if any

  bool operator==(const Proxy&) const = default;
};

// The value of a variable; empty if it is not set.
using Environment = std::function<std::string(const std::string& name)>;

// The proxy that HTTPS_PROXY, HTTP_PROXY and NO_PROXY choose for the URL. This machine is never reached
// through one. Throws if the variable that applies cannot be used; the message never quotes it.
std::optional<Proxy> proxy_for(const Url& url, const Environment& environment);

}  // namespace csqld
