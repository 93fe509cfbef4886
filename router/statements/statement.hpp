#pragma once

#include <optional>
#include <string>

#include "parser/syntax/parse.hpp"
#include "router/operators/execution.hpp"
#include "router/statements/result_sink.hpp"

namespace csqld {

struct QueryRequest {
  std::string sql;
  Parameters parameters;
  bool allow_partial = false;
  bool profile = false;      // a SELECT also gives its plan, as EXPLAIN ANALYZE would
  bool read_only = false;    // whatever the token allows
  bool may_ask_all = false;  // whatever the table's "fallback_to_all" says
  std::optional<Milliseconds> timeout;
  Clock::time_point arrived = Clock::now();  // from when the timeout counts
  std::optional<Strategy> strategy;
  std::optional<std::string> table;  // read in place of the one after FROM; only a SELECT is allowed
  std::string trace_headers;
  std::stop_token stop;
  MemoryAccount* memory = nullptr;
  std::function<void(Clock::time_point)> on_deadline_known;  // a job has none
  std::function<void()> on_waiting_to_write;  // it needs no place among the running queries for that

  // Whether reading it is too much work for an event loop.
  bool is_large() const {
    constexpr std::size_t kLongText = std::size_t{16} * 1024;
    std::size_t parameter_bytes = 0;
    for (const auto& [name, value] : parameters) {
      parameter_bytes += value.bytes();
    }
    // A parameter is copied for each use.
    return sql.size() > kLongText ||
           parameter_bytes * static_cast<std::size_t>(std::ranges::count(sql, ':')) > 8 * kLongText;
  }
};

// All of a statement's answer but its rows.
struct QueryOutcome {
  bool has_rows = true;
  std::optional<std::string> plan;  // JSON
  std::vector<std::string> warnings;
  std::vector<FailedCollection> failed;
  std::size_t collections_total = 0;
  std::size_t collections_queried = 0;
  std::size_t backend_requests = 0;
  std::size_t rows_written = 0;
};

}  // namespace csqld
