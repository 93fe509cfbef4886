#pragma once

#include <memory>

#include "server/http/session.hpp"

namespace csqld {

// Listens, and spreads connections over one event loop for each thread.
class HttpServer {
 public:
  // Throws if it cannot listen there, or use the certificate. The handler and `traffic` must outlive it.
  HttpServer(const ListenerSettings& settings, HttpHandler& handler, Traffic& traffic);
  HttpServer(const HttpServer&) = delete;
  HttpServer& operator=(const HttpServer&) = delete;
  ~HttpServer();

  std::uint16_t port() const;

  // Serves until `main`, which runs on the first loop and this thread, ends.
  void run(Task<> main);

 private:
  struct Loops;
  std::unique_ptr<Loops> loops_;
};

}  // namespace csqld
