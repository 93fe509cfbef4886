
#include "router/io/workers.hpp"
#include "server/output/response_sink.hpp"
#include "server/routes/errors.hpp"
#include "server/routes/query_body.hpp"
#include "server/routes/request_context.hpp"

namespace csqld {
namespace {

Format format_wanted(Exchange& exchange) {
  const auto name = exchange.parameter("format");
  if (!name) {
    const auto accept = exchange.request().header("accept");
    return accept ? format_accepted(*accept) : Format::JsonObject;
  }
  if (const auto format = format_named(*name)) {
    return *format;
  }
  throw Error(ErrorCode::InvalidRequest, "format must be json, ndjson, arrays, csv, raw_csv or table");
}

}  // namespace

Task<> post_query(const RequestContext& context) {
  constexpr std::size_t kLargeBody = std::size_t{64} * 1024;
  Exchange& exchange = context.exchange;
  const Limits& limits = context.snapshot.settings().limits;
  ResponseSink sink(exchange, format_wanted(exchange), limits);
  QueryRequest request;
  const std::function<void()> read = [&] { request = read_query_request(exchange, limits); };
  const Budget unlimited;
  co_await offload_if(exchange.request().body.size() > kLargeBody, read, unlimited);

  QueryOutcome outcome;
  std::optional<Error> failure;
  try {
    outcome = co_await context.run(request, sink);
  } catch (const Error& error) {
    failure = error;
  }
  if (!failure) {
    co_await sink.finish(outcome, context.elapsed_ms());
  } else if (exchange.has_begun()) {
    const std::string last_line = error_json(*failure, request.sql);
    co_await sink.fail(last_line);
  } else {
    co_await send_error(exchange, failure->code(), error_json(*failure, request.sql));
  }
}

}  // namespace csqld
