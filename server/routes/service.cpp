#include "server/routes/service.hpp"

#include <algorithm>
#include <array>

#include "parser/base/text.hpp"
#include "parser/values/value_text.hpp"
#include "router/io/files.hpp"
#include "server/routes/access_control.hpp"
#include "server/routes/errors.hpp"

namespace csqld {
namespace {

enum class Guard : std::uint8_t {
  None,    // probes come from anywhere, and learn nothing
  Caller,  // the console's files must load before a token can be typed into them
  Token,
};

struct HttpRoute {
  std::string_view path;
  std::string_view method;
  Guard guard;
  Task<> (*answer)(const RequestContext&);
};

constexpr std::array kRoutes = {
    HttpRoute{"/v1/query", "POST", Guard::Token, post_query},
    HttpRoute{"/v1/tables", "GET", Guard::Token, get_tables},
    HttpRoute{"/v1/tables/*/rows", "POST", Guard::Token, post_rows},
    HttpRoute{"/v1/tables/*/rows", "DELETE", Guard::Token, delete_rows},
    HttpRoute{"/v1/jobs", "GET", Guard::Token, get_jobs},
    HttpRoute{"/healthz", "GET", Guard::None, get_health},
    HttpRoute{"/readyz", "GET", Guard::None, get_readiness},
    HttpRoute{"/metrics", "GET", Guard::Token, get_metrics},
    HttpRoute{"/openapi.json", "GET", Guard::Token, get_asset},
    HttpRoute{"/", "GET", Guard::Caller, get_asset},
    HttpRoute{"/console/*", "GET", Guard::Caller, get_asset},
    HttpRoute{"/api/chromasql/execute", "POST", Guard::Token, post_chromasql_execute},
    HttpRoute{"/api/chromasql/health", "GET", Guard::Token, get_chromasql_health},
    HttpRoute{"/api/chromasql/indices", "GET", Guard::Token, get_chromasql_indices},
};

// Null if there is none. It is for another method if the path has none for the request's.
const HttpRoute* route_of(const Message& request) {
  const HttpRoute* found = nullptr;
  for (const HttpRoute& route : kRoutes) {
    if ((found == nullptr || route.method == request.method) && matches_glob(request.path(), route.path)) {
      found = &route;
      if (route.method == request.method) {
        break;
      }
    }
  }
  return found;
}

std::string methods_for(std::string_view path) {
  std::vector<std::string> methods;
  for (const HttpRoute& route : kRoutes) {
    if (route.path == path) {
      methods.emplace_back(route.method);
    }
  }
  return join(methods, ", ");
}

// What the caller may do on the route. Throws if it may not come in.
const Access& admit_caller(const Message& request, const HttpRoute* route, const Settings& settings) {
  static const Access kNothing{Role::Read, std::vector<std::string>(), {}};
  const Guard guard = route == nullptr ? Guard::Token : route->guard;
  if (guard != Guard::None) {
    require_local_caller(request, settings);
  }
  return guard == Guard::Token ? authenticate(request, settings) : kNothing;
}

// True if the request is a preflight, which these headers answer.
bool add_cors_headers(Exchange& exchange, const Settings& settings) {
  const auto origin = allowed_origin(exchange.request(), settings);
  const bool preflight = exchange.request().method == "OPTIONS" && exchange.request().header("origin");
  if (preflight && !origin) {
    throw Error(ErrorCode::Forbidden, R"(this Origin is not in "cors_origins")");
  }
  if (!settings.cors_origins.empty()) {
    exchange.add_header("Vary", "Origin");
  }
  if (origin) {
    exchange.add_header("Access-Control-Allow-Origin", *origin);
    exchange.add_header("Access-Control-Expose-Headers",
                        "Retry-After, X-Request-Id, X-Csqld-Partial, X-Csqld-Warning");
  }
  if (preflight) {
    exchange.add_header("Access-Control-Allow-Methods", "GET, POST, DELETE");
    exchange.add_header("Access-Control-Allow-Headers",
                        "Authorization, Content-Type, X-Request-Id, traceparent, tracestate");
    exchange.add_header("Access-Control-Max-Age", "600");
  }
  return preflight;
}

}  // namespace

Service::Service(Engine& engine, Traffic& traffic)
    : daemon_{engine, traffic, {}, {}}, id_prefix_(unique_token().substr(0, 8) + "-") {
  apply(engine.snapshot()->settings().limits);
}

void Service::apply(const Limits& limits) {
  daemon_.admission.set_limits({limits.max_concurrent_queries, SIZE_MAX, limits.max_queued_queries});
}

std::size_t Service::body_limit(const Message& head) const {
  constexpr std::size_t kIgnoredBody = 4096;
  const SnapshotPtr snapshot = daemon_.engine.snapshot();
  const HttpRoute* route = route_of(head);
  admit_caller(head, route, snapshot->settings());
  return route == nullptr || route->guard == Guard::Token ? snapshot->settings().limits.max_body_bytes
                                                          : kIgnoredBody;
}

std::string Service::request_id_for(const Message& request) {
  constexpr std::size_t kLongestId = 128;
  const std::string_view given = request.header("x-request-id").value_or("");
  if (!given.empty() && given.size() <= kLongestId && percent_encode(given) == given) {
    return std::string(given);
  }
  return id_prefix_ + std::to_string(++requests_);
}

Task<> Service::dispatch(Exchange& exchange, const std::optional<Error>& refusal) {
  const auto began = Clock::now();
  const Message& request = exchange.request();
  const SnapshotPtr snapshot = daemon_.engine.snapshot();
  const std::string request_id = request_id_for(request);
  exchange.add_header("X-Request-Id", request_id);
  const bool preflight = add_cors_headers(exchange, snapshot->settings());
  // A daemon with too many connections is still alive.
  if (refusal && !(refusal->code() == ErrorCode::Unavailable && exchange.path() == "/healthz")) {
    throw Error(*refusal);
  }
  if (preflight) {
    Response allowed{204, "text/plain", {}};
    co_await exchange.send(std::move(allowed));
    co_return;
  }

  const HttpRoute* route = route_of(request);
  const Access& access = admit_caller(request, route, snapshot->settings());
  if (route == nullptr) {
    throw Error(ErrorCode::NotFound,
                "there is no such route; queries are POSTed to /v1/query, and /openapi.json lists the rest");
  }
  if (route->method != (request.method == "HEAD" ? "GET" : request.method)) {
    exchange.add_header("Allow", methods_for(route->path));
    throw Error(ErrorCode::MethodNotAllowed, "this route takes " + methods_for(route->path));
  }
  const RequestContext context{daemon_, exchange, *snapshot, access, request_id, began};
  co_await route->answer(context);
}

Task<> Service::handle(Exchange& exchange, std::optional<Error> refusal) {
  std::exception_ptr thrown;
  try {
    co_await dispatch(exchange, refusal);
    co_return;
  } catch (...) {
    thrown = std::current_exception();
  }
  const Error error = as_error(thrown);
  if (exchange.has_begun()) {
    co_return;
  }
  if (exchange.path().starts_with("/api/chromasql/")) {
    const unsigned status = error.code() == ErrorCode::UnknownTable ? 400 : status_of(error.code());
    co_await send_error(exchange, error.code(), R"({"detail":)" + to_json(error.what()) + "}\n", status);
  } else {
    co_await send_error(exchange, error.code(), error_json(error));
  }
}

}  // namespace csqld
