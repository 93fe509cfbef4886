#include "router/backends/chroma/api.hpp"

#include <fmt/core.h>

#include "planner/plan/request_log.hpp"
#include "router/io/json_reader.hpp"

namespace csqld::chroma {

const RemoteService::Decode require_json = [](const std::string& body) {
  if (!body.empty()) {
    const JsonDocument parsed(body);
  }
};

bool says(const RemoteFailure& failure, std::string_view words) {
  return std::string_view(failure.what()).find(words) != std::string_view::npos;
}

Api::Api(const BackendSettings& settings, CallCounts& counts)
    : limits_(settings.limits),
      database_path_(fmt::format("/api/v2/tenants/{}/databases/{}", percent_encode(settings.tenant),
                                 percent_encode(settings.database))),
      root_(database_path_ + "/collections"),
      service_(settings.endpoint, "X-Chroma-Token: ", limits_.max_concurrent_reads, &counts) {}

void Api::limit_reads_per_collection(bool per_collection) {
  constexpr std::size_t kMostInAll = 128;
  const std::size_t reads = limits_.max_concurrent_reads;
  service_.set_concurrency(per_collection ? std::max(kMostInAll, 2 * reads) : reads,
                           per_collection ? reads : (reads + 1) / 2);
}

Task<> Api::get_from_root(std::string path, const Call& call, const RemoteService::Decode& decode) {
  Request request{"GET", std::move(path)};
  co_await service_.call(request, 0, call, decode);
}

Task<> Api::send(Request request, const Call& call, const RemoteService::Decode& decode) {
  request.path = root_ + request.path;
  co_await service_.call(request, 0, call, decode);
}

Task<> Api::send_to(const std::string& id, Request request, const Call& call,
                    const RemoteService::Decode& decode) {
  request.path = root_ + '/' + percent_encode(id) + request.path;
  try {
    co_await service_.call(request, hash_bytes(id), call, decode);
  } catch (const RemoteFailure& failure) {
    if (failure.status() == 404) {
      throw CollectionChanged(ErrorCode::BackendFailed, failure.what());
    }
    if (failure.status() == 400 && says(failure, "dimension")) {
      throw CollectionChanged(ErrorCode::InvalidQuery, failure.what());
    }
    if (says(failure, "Error finding id")) {
      throw UnknownId(failure.status(), failure.what());
    }
    throw;
  }
}

Task<std::size_t> Api::count(const std::string& id, const Call& call) {
  Request request{"GET", "/count"};
  if (call.log != nullptr) {
    request.on_send = [&] { call.log->note_sent({"count", "null"}); };
  }
  std::size_t rows = 0;
  const RemoteService::Decode decode = [&](const std::string& body) { rows = decode_count(body); };
  co_await send_to(id, std::move(request), call, decode);
  co_return rows;
}

Task<Api::Reply> Api::read(const std::string& id, Request request, const Selection& selection, Fields fields,
                           std::size_t limit, DecodeRows decode_rows, const Call& call) {
  std::size_t number = 0;
  if (call.log != nullptr) {
    request.on_send = [&, operation = std::string_view(request.path == "/get" ? "get" : "query")] {
      number = call.log->note_sent({operation, shown_filter(selection.where), selection.ids.size()});
    };
  }
  Reply reply;
  const RemoteService::Decode decode = [&](const std::string& body) {
    reply = {decode_rows(body, fields), body.size()};
    if (reply.rows.size() > limit) {
      throw MalformedJson("it has more rows than were asked for");
    }
  };
  co_await send_to(id, std::move(request), call, decode);
  if (call.log != nullptr) {
    call.log->note_answer(number, reply.rows.size());
  }
  co_return reply;
}

Task<Api::Reply> Api::get(const std::string& id, const Selection& selection, Fields fields, Page page,
                          std::size_t max_bytes, const Call& call) {
  Request request{.method = "POST",
                  .path = "/get",
                  .body = encode_get(selection, fields, page),
                  .max_reply_bytes = max_bytes};
  return read(id, std::move(request), selection, fields, page.limit, decode_get, call);
}

Task<Api::Reply> Api::query(const std::string& id, const Selection& selection, const CursorOptions& options,
                            std::size_t max_bytes, const Call& call) {
  const std::size_t limit = std::min(options.depth, limits_.max_results);
  Request request{.method = "POST",
                  .path = "/query",
                  .body = encode_query(selection, *options.nearest, options.fields, limit),
                  .max_reply_bytes = max_bytes};
  return read(id, std::move(request), selection, options.fields, limit, decode_query, call);
}

}  // namespace csqld::chroma
