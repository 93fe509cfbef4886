#include "config/settings/settings.hpp"

#include <algorithm>
#include <cstdlib>

#include "parser/base/error.hpp"
#include "parser/base/text.hpp"

namespace csqld {

std::optional<std::string> variable_if_set(const std::string& name) {
  const char* value = std::getenv(name.c_str());  // NOLINT(concurrency-mt-unsafe): nothing sets any
  return value == nullptr ? std::nullopt : std::optional<std::string>(value);
}

std::string environment_variable(const std::string& name) {
  return variable_if_set(name).value_or("");
}

std::string BackendSettings::identity() const {
  if (type == Type::Postgres) {
    return server + "/" + schema;
  }
  return type == Type::Embedded ? path.string() : endpoint.url.to_string() + "/" + tenant + "/" + database;
}

bool Settings::takes_writes() const {
  const auto is_writable = [](const auto& entry) { return entry.second.writable; };
  return std::ranges::any_of(tables, is_writable) || std::ranges::any_of(backends, is_writable);
}

void Settings::check_exposure() const {
  if (!listener.address.is_loopback() && tokens.empty() && !allow_unauthenticated) {
    throw Error(ErrorCode::InvalidConfig,
                "listening on " + listener.address.to_string() +
                    " would let other machines in without a token; configure \"tokens\", or set "
                    "\"allow_unauthenticated\": true (the flag is --allow-unauthenticated)");
  }
}

}  // namespace csqld
