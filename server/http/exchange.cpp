#include "server/http/exchange.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "parser/base/text.hpp"

namespace csqld {

Clock::duration time_allowed(Milliseconds patience, std::size_t bytes) {
  constexpr std::size_t kSlowestBytesPerMillisecond = 50;
  return patience + Milliseconds(bytes / kSlowestBytesPerMillisecond);
}

Exchange::Exchange(Connection& connection, Message& request, MemoryAccount& memory, Milliseconds patience,
                   bool keep_alive, std::stop_token client_gone)
    : connection_(connection),
      request_(request),
      memory_(memory),
      patience_(patience),
      keep_alive_(keep_alive),
      client_gone_(std::move(client_gone)) {}

std::optional<std::string> Exchange::parameter(std::string_view name) const {
  const std::size_t mark = request_.target.find('?');
  if (mark == std::string::npos) {
    return std::nullopt;
  }
  for (const std::string_view pair : split(std::string_view(request_.target).substr(mark + 1), '&')) {
    if (pair.substr(0, pair.find('=')) == name) {
      std::string value(pair.substr(std::min(name.size() + 1, pair.size())));
      std::ranges::replace(value, '+', ' ');
      return percent_decode(value);
    }
  }
  return std::nullopt;
}

void Exchange::add_header(std::string_view name, std::string_view value) {
  headers_.append(name).append(": ").append(value).append("\r\n");
}

std::string Exchange::head(unsigned status, std::string_view content_type) {
  has_begun_ = true;
  std::string text;
  text.reserve(200 + headers_.size());
  text.append("HTTP/1.1 ").append(std::to_string(status)).append(" ").append(reason_phrase(status));
  text.append("\r\nContent-Type: ")
      .append(content_type)
      .append("\r\nX-Content-Type-Options: nosniff\r\n")
      .append(headers_);
  if (!keep_alive_ || !request_.is_http_1_1) {
    text.append(keep_alive_ ? "Connection: keep-alive\r\n" : "Connection: close\r\n");
  }
  return text;
}

Task<> Exchange::write(std::string_view head, std::string_view body) {
  if (taken_away_) {
    throw Error(ErrorCode::Cancelled, "the client has been answered");
  }
  connection_.close_at(Clock::now() + time_allowed(patience_, head.size() + body.size()));
  const bool written = co_await connection_.write(head, body);
  connection_.cancel_close();
  if (!written) {
    throw Error(ErrorCode::Cancelled, "the client has gone");
  }
}

Task<> Exchange::send(Response response) {
  std::string text = head(response.status, response.content_type);
  if (response.status != 204) {
    text.append("Content-Length: ").append(std::to_string(response.body.size())).append("\r\n");
  }
  text.append("\r\n");
  co_await write(text, request_.method == "HEAD" ? std::string_view() : response.body);
  has_ended_ = true;
}

Task<> Exchange::send_chunk(std::string_view content_type, std::string_view chunk) {
  std::string text = has_begun_ ? "" : head(200, content_type) + "Transfer-Encoding: chunked\r\n\r\n";
  if (!chunk.empty()) {
    text.append(fmt::format("{:x}\r\n", chunk.size())).append(chunk).append("\r\n");
  }
  co_await write(text, std::string_view());
}

Task<> Exchange::end_stream(std::string_view trailers) {
  const std::string text = fmt::format("0\r\n{}\r\n", trailers);
  co_await write(text, std::string_view());
  has_ended_ = true;
}

}  // namespace csqld
