#pragma once

#include <chrono>
#include <map>
#include <string>
#include <vector>

namespace csqld {

// What one SELECT really asked of one collection, for EXPLAIN ANALYZE. Backends write it, on the query's
// loop.
struct RequestLog {
  static constexpr std::size_t kMostListed = 20;

  struct Request {
    std::string_view operation;
    std::string where;  // JSON
    std::size_t ids = 0;
    std::size_t rows = 0;
  };

  // Returns the number by which to note its answer.
  std::size_t note_sent(Request request) {
    if (first.size() < kMostListed) {
      first.push_back(std::move(request));
    }
    return calls++;
  }

  void note_answer(std::size_t number, std::size_t count) {
    rows += count;
    if (number < first.size()) {
      first[number].rows = count;
    }
  }

  std::vector<Request> first;
  std::size_t calls = 0;
  std::size_t rows = 0;
  std::chrono::nanoseconds elapsed{};
};

// By Query::number and the collection's name, which hold from one attempt at a statement to the next.
using RequestLogs = std::map<std::pair<std::size_t, std::string>, RequestLog>;

}  // namespace csqld
