#pragma once

#include "server/http/exchange.hpp"
#include "server/output/format.hpp"

namespace csqld {

// Sends a statement's answer. A format that streams is sent as it comes, at the pace at which the client
// reads, unless it all fits the first chunk. The others are held to the limits, and sent whole.
class ResponseSink final : public ResultSink {
 public:
  ResponseSink(Exchange& exchange, Format format, const Limits& limits)
      : exchange_(exchange),
        format_(format),
        limits_(limits),
        charge_(&exchange.memory(), "its result", MemoryCharge::Use::Buffer) {}

  void start(std::vector<std::string> columns) override;
  void forewarn(const std::vector<std::string>& warnings) override;
  bool can_start_again() const override { return !exchange_.has_begun(); }
  Task<> write(ValueRows& rows) override;

  Task<> finish(const QueryOutcome& outcome, double elapsed_ms);
  // For a stream that has begun: says why, where the format can, and leaves the stream unended.
  Task<> fail(const std::string& error_json);

 private:
  void check_limits() const;
  bool is_large() const;
  std::vector<std::string> unsent_warnings(const std::vector<std::string>& warnings) const;
  void add_warnings(const std::vector<std::string>& warnings);

  Exchange& exchange_;
  Format format_;
  const Limits& limits_;
  std::unique_ptr<ResultWriter> writer_;
  std::vector<std::string> early_warnings_;  // they go in the head of a stream
  std::string pending_;
  std::size_t rows_ = 0;
  MemoryCharge charge_;
};

}  // namespace csqld
