#pragma once

#include <string>

#include "config/settings/settings.hpp"
#include "parser/base/error.hpp"
#include "router/io/http/connection.hpp"
#include "router/io/memory.hpp"

namespace csqld {

struct Response {
  unsigned status = 200;
  std::string_view content_type = "application/json";
  std::string body;
};

// One request, and the sending of its one response. Sending throws a cancellation if the client has gone.
class Exchange {
 public:
  Exchange(Connection& connection, Message& request, MemoryAccount& memory, Milliseconds patience,
           bool keep_alive, std::stop_token client_gone);

  MemoryAccount& memory() { return memory_; }
  Message& request() { return request_; }
  const std::stop_token& client_gone() const { return client_gone_; }
  std::string_view path() const { return request_.path(); }
  // From the query string, decoded.
  std::optional<std::string> parameter(std::string_view name) const;

  // For whichever response is sent. The value must not hold a line break.
  void add_header(std::string_view name, std::string_view value);

  Task<> send(Response response);

  // Or in chunks. A stream that is never ended shows the client that it was cut short.
  bool can_stream() const { return request_.is_http_1_1; }
  Task<> send_chunk(std::string_view content_type, std::string_view chunk);
  Task<> end_stream(std::string_view trailers);

  // When the answer is due. One step of work, such as matching one huge text, may not stop in time; then the
  // session takes the exchange away from its handler, and answers in its place.
  void set_deadline(Clock::time_point deadline) { deadline_ = deadline; }
  bool is_overdue(Clock::time_point time) const { return !has_begun_ && deadline_ < time; }
  void take_away() { has_begun_ = taken_away_ = true; }

  bool has_begun() const { return has_begun_; }
  bool allows_another() const { return has_ended_ && keep_alive_; }

 private:
  std::string head(unsigned status, std::string_view content_type);
  Task<> write(std::string_view head, std::string_view body);

  Connection& connection_;
  Message& request_;
  MemoryAccount& memory_;
  Milliseconds patience_;
  bool keep_alive_;
  std::stop_token client_gone_;
  std::string headers_;
  Clock::time_point deadline_ = Clock::time_point::max();
  bool taken_away_ = false;
  bool has_begun_ = false;
  bool has_ended_ = false;
};

// How long a client may take to send or receive this many bytes.
Clock::duration time_allowed(Milliseconds patience, std::size_t bytes);

}  // namespace csqld
