#include "config/settings/settings.hpp"

#include <algorithm>

#include "parser/base/error.hpp"
#include "parser/base/text.hpp"

namespace csqld {

std::string BackendSettings::identity() const {
  return type == Type::Embedded ? path.string() : endpoint.url.to_string() + "/" + tenant + "/" + database;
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
