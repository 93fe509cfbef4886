#include "server/routes/access_control.hpp"

#include <openssl/crypto.h>

#include <algorithm>

#include "parser/base/error.hpp"
#include "parser/base/text.hpp"

namespace csqld {
namespace {

// The time taken depends on the length of what was presented, and on nothing in the secret.
bool is_secret(std::string_view presented, const std::string& secret) {
  const bool same_length = presented.size() == secret.size();
  return CRYPTO_memcmp(presented.data(), same_length ? secret.data() : presented.data(), presented.size()) ==
             0 &&
         same_length;
}

bool is_own_host(std::string_view header, const Settings& settings) {
  try {
    const Address address = Address::parse(header, 80);
    const Address& listener = settings.listener.address;
    // An address in digits cannot be a name that someone else has pointed here.
    return address.is_loopback() || address.host == listener.host ||
           (address.is_numeric() && !listener.is_loopback()) ||
           std::ranges::any_of(settings.allowed_hosts, [&](const std::string& host) {
             return matches_glob(address.host, ascii_lower(host));
           });
  } catch (const Error&) {
    return false;
  }
}

}  // namespace

const Access& authenticate(const Message& request, const Settings& settings) {
  static const Access kEverything;
  if (settings.tokens.empty()) {
    return kEverything;
  }
  constexpr std::string_view kScheme = "Bearer ";
  const std::string_view header = request.header("authorization").value_or("");
  if (!equals_ignoring_case(header.substr(0, kScheme.size()), kScheme)) {
    throw Error(ErrorCode::Unauthorized, "a token is needed, as the header Authorization: Bearer TOKEN");
  }
  const Access* access = nullptr;
  for (const Token& token : settings.tokens) {
    access = is_secret(trim(header.substr(kScheme.size())), token.secret) ? &token.access : access;
  }
  if (access == nullptr) {
    throw Error(ErrorCode::Unauthorized, "the token is not known");
  }
  return *access;
}

void require_local_caller(const Message& request, const Settings& settings) {
  if (!settings.tokens.empty()) {
    return;
  }
  const auto host = request.header("host");
  if (host && !is_own_host(*host, settings)) {
    throw Error(
        ErrorCode::Forbidden,
        R"(the Host header names another machine; configure "tokens", or list it in "allowed_hosts")");
  }
  const auto origin = request.header("origin");
  const std::size_t scheme_end = origin ? origin->find("://") : std::string_view::npos;
  const bool same_origin = origin && scheme_end != std::string_view::npos &&
                           equals_ignoring_case(origin->substr(scheme_end + 3), host.value_or(""));
  if (origin && !same_origin && !allowed_origin(request, settings)) {
    throw Error(ErrorCode::Forbidden, R"(the Origin header names another site; list it in "cors_origins")");
  }
}

std::optional<std::string_view> allowed_origin(const Message& request, const Settings& settings) {
  const auto origin = settings.cors_origins.empty() ? std::nullopt : request.header("origin");
  const auto allows = [&](const std::string& listed) {
    return listed == "*" || equals_ignoring_case(listed, origin.value_or(""));
  };
  return origin && std::ranges::any_of(settings.cors_origins, allows) ? origin : std::nullopt;
}

}  // namespace csqld
