#pragma once

#include <memory>
#include <string>

#include "router/statements/statement.hpp"
#include "server/http/session.hpp"

namespace csqld {

// Safe to share between threads.
class Metrics {
 public:
  Metrics();
  Metrics(const Metrics&) = delete;
  Metrics& operator=(const Metrics&) = delete;
  ~Metrics();

  void note_answer(const QueryOutcome& outcome, double seconds);
  void note_failure(ErrorCode code, double seconds);
  void note_rows_written(std::size_t rows);

  // In Prometheus's text format, naming only the tables that the caller may see.
  std::string render(const Snapshot& snapshot, const Traffic& traffic, const Access& access) const;

 private:
  struct Families;
  std::unique_ptr<Families> families_;
};

}  // namespace csqld
