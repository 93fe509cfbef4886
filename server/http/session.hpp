#pragma once

#include <atomic>
#include <list>

#include "server/http/exchange.hpp"

namespace csqld {

// What answers requests. Safe to share between loops.
class HttpHandler {
 public:
  HttpHandler() = default;
  HttpHandler(const HttpHandler&) = delete;
  HttpHandler& operator=(const HttpHandler&) = delete;
  virtual ~HttpHandler() = default;

  virtual Limits limits() const = 0;
  virtual MemoryPool& memory() = 0;
  // Asked once the headers have come, before more is read. Throws an Error to refuse the request at once.
  virtual std::size_t body_limit(const Message& head) const = 0;
  // `refusal` is set if the request could not be read, or came over one connection too many.
  virtual Task<> handle(Exchange& exchange, std::optional<Error> refusal) = 0;
};

// Shared by all sessions.
struct Traffic {
  std::atomic<std::size_t> connections = 0;
  std::atomic<std::size_t> requests = 0;  // being answered
  std::atomic<bool> draining = false;
};

// Notices clients that hang up while their request is being answered, and answers that are overdue. Looking
// at all of a loop's requests now and then costs a quick one nothing.
class RequestWatch {
 public:
  using Look = std::function<void()>;

  std::list<Look>& watched() { return watched_; }
  Task<> run();

 private:
  std::list<Look> watched_;
};

// Answers one connection's requests until it closes, falls idle or misbehaves.
Task<> serve_connection(Connection& connection, HttpHandler& handler, Traffic& traffic, RequestWatch& watch,
                        bool one_too_many);

}  // namespace csqld
