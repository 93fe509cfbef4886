#include "server/routes/query_body.hpp"

#include <fmt/core.h>

#include "parser/base/text.hpp"
#include "parser/values/value_text.hpp"
#include "router/io/json_reader.hpp"

namespace csqld {
namespace {

bool flag_of(JsonElement element, std::string_view what) {
  if (!element.is_bool()) {
    throw MalformedJson(fmt::format("{} must be true or false", what));
  }
  return element.get_bool().value_unsafe();
}

Milliseconds timeout_of(JsonElement element, const Limits& limits) {
  const Value value = to_value(element).canonical();
  const std::int64_t most = std::max(limits.max_timeout, limits.timeout).count();
  if (!value.is_integer() || value.integer() < 1 || value.integer() > most) {
    throw MalformedJson(
        fmt::format("timeout_ms must be a whole number from 1 to {} (limits.max_timeout_ms)", most));
  }
  return Milliseconds(value.integer());
}

void read_field(QueryRequest& request, std::string_view key, JsonElement value, const Limits& limits) {
  if (key == "query") {
    request.sql = text_of(value, key);
  } else if (key == "params") {
    for (const auto [name, parameter] : object_of(value, key)) {
      request.parameters[std::string(name)] = to_value(parameter);
    }
  } else if (key == "allow_partial") {
    request.allow_partial = flag_of(value, key);
  } else if (key == "profile") {
    request.profile = flag_of(value, key);
  } else if (key == "read_only") {
    request.read_only = flag_of(value, key) || request.read_only;
  } else if (key == "timeout_ms") {
    request.timeout = timeout_of(value, limits);
  } else if (key == "strategy") {
    request.strategy = strategy_named(text_of(value, key));
    if (!request.strategy && text_of(value, key) != "auto") {
      throw MalformedJson("strategy must be auto, direct, rank_first or search_first");
    }
  } else {
    throw MalformedJson(fmt::format("unknown field {}{}", to_json(abbreviate(key)),
                                    did_you_mean(key, {"query", "params", "allow_partial", "profile",
                                                       "read_only", "timeout_ms", "strategy"})));
  }
}

void read_body(QueryRequest& request, std::string_view body, const Limits& limits) {
  if (body.starts_with("\xEF\xBB\xBF")) {
    body.remove_prefix(3);
  }
  if (!trim(body).starts_with('{')) {
    request.sql = body;
    return;
  }
  const JsonDocument document(body);
  for (const auto [key, value] : object_of(document.root(), "the body")) {
    if (!value.is_null()) {
      read_field(request, key, value, limits);
    }
  }
  member(document.root(), "query");
}

}  // namespace

QueryRequest read_query_request(Exchange& exchange, const Limits& limits) {
  QueryRequest request;
  std::string_view place = "query string";
  try {
    for (const std::string_view key : {"allow_partial", "read_only", "timeout_ms"}) {
      if (const auto value = exchange.parameter(key)) {
        read_field(request, key, JsonDocument(*value).root(), limits);
      }
    }
    place = "request's body";
    read_body(request, exchange.request().body, limits);
  } catch (const MalformedJson& error) {
    throw Error(ErrorCode::InvalidRequest, fmt::format("in the {}: {}", place, error.what()));
  }
  return request;
}

}  // namespace csqld
