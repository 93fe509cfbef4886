#pragma once

#include <string>
#include <vector>

#include "parser/values/value.hpp"
#include "router/io/task.hpp"

namespace csqld {

using ValueRows = std::vector<std::vector<Value>>;

// Where a statement's rows go.
class ResultSink {
 public:
  ResultSink() = default;
  ResultSink(const ResultSink&) = delete;
  ResultSink& operator=(const ResultSink&) = delete;
  virtual ~ResultSink() = default;

  // Comes again, to discard what was written, if the statement is tried again.
  virtual void start(std::vector<std::string> columns) = 0;
  // After start(): those that are known before any row is. The outcome has them too.
  virtual void forewarn(const std::vector<std::string>& /*warnings*/) {}
  // False once rows have left the process.
  virtual bool can_start_again() const = 0;
  virtual Task<> write(ValueRows& rows) = 0;
};

}  // namespace csqld
