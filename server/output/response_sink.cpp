#include "server/output/response_sink.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "parser/base/text.hpp"
#include "router/io/workers.hpp"

namespace csqld {
namespace {

std::string as_header_text(std::string_view text) {
  std::string safe;
  for (const char c : abbreviate(text, 400)) {
    safe += c >= ' ' && c <= '~' && c != '%' ? std::string(1, c) : percent_encode({&c, 1});
  }
  return safe;
}

}  // namespace

void ResponseSink::start(std::vector<std::string> columns) {
  constexpr std::size_t kSmallAnswer = 1024;
  writer_ = make_writer(format_);
  std::string().swap(pending_);
  charge_.set(0);
  pending_.reserve(kSmallAnswer);
  rows_ = 0;
  writer_->begin(pending_, columns);
}

void ResponseSink::forewarn(const std::vector<std::string>& warnings) {
  early_warnings_ = warnings;
  writer_->forewarn(pending_, warnings);
}

void ResponseSink::check_limits() const {
  constexpr std::string_view kWayOut = "add a LIMIT, or stream it in the format ndjson or csv";
  if (!streams(format_) && rows_ > limits_.max_result_rows) {
    throw Error(ErrorCode::LimitExceeded,
                fmt::format("the result has more than {} rows (limits.max_result_rows); {}",
                            limits_.max_result_rows, kWayOut));
  }
  if (pending_.size() + writer_->bytes_held() > limits_.max_query_bytes) {
    throw Error(ErrorCode::LimitExceeded,
                fmt::format("the result needs more than {} bytes of memory (limits.max_query_bytes); {}",
                            limits_.max_query_bytes, kWayOut));
  }
}

// Then making room in it, or laying it out, is too much work for an event loop.
bool ResponseSink::is_large() const {
  constexpr std::size_t kLargeResult = std::size_t{1} << 20U;
  return charge_.bytes() > kLargeResult;
}

Task<> ResponseSink::write(ValueRows& rows) {
  constexpr std::size_t kChunkBytes = std::size_t{64} * 1024;
  const std::function<void()> encode = [&] {
    for (const std::vector<Value>& row : rows) {
      writer_->row(pending_, row);
    }
  };
  const Budget unlimited;
  co_await offload_if(is_large(), encode, unlimited);
  rows_ += rows.size();
  if (!streams(format_) || !exchange_.can_stream()) {
    check_limits();
  } else if (pending_.size() >= kChunkBytes) {
    if (!exchange_.has_begun()) {
      add_warnings(early_warnings_);
    }
    co_await exchange_.send_chunk(content_type_of(format_), pending_);
    pending_.clear();
  }
  // A growing text is copied now and then, and a table is laid out anew at the end.
  charge_.set(2 * (pending_.size() + writer_->bytes_held()));
}

// For the formats that have no place for them in the body.
std::vector<std::string> ResponseSink::unsent_warnings(const std::vector<std::string>& warnings) const {
  constexpr std::size_t kMostWarnings = 10;
  std::vector<std::string> unsent;
  for (const std::string& warning : warnings) {
    const bool was_sent = exchange_.has_begun() && std::ranges::count(early_warnings_, warning) > 0;
    if (streams(format_) && !was_sent && unsent.size() < kMostWarnings) {
      unsent.push_back(as_header_text(warning));
    }
  }
  return unsent;
}

void ResponseSink::add_warnings(const std::vector<std::string>& warnings) {
  for (const std::string& warning : unsent_warnings(warnings)) {
    exchange_.add_header("X-Csqld-Warning", warning);
  }
}

Task<> ResponseSink::finish(const QueryOutcome& outcome, double elapsed_ms) {
  const Summary summary{outcome, rows_, elapsed_ms};
  const std::function<void()> conclude = [&] {
    if (outcome.has_rows) {
      writer_->end(pending_, summary);
    } else {
      format_ = format_ == Format::Table ? Format::Table : Format::JsonObject;
      pending_ = format_ == Format::Table ? plan_as_tree(summary) : plan_as_json(summary);
    }
  };
  const Budget unlimited;
  co_await offload_if(is_large() || outcome.plan, conclude, unlimited);
  charge_.set(pending_.size() + (outcome.plan ? outcome.plan->size() : 0));
  if (exchange_.has_begun()) {
    co_await exchange_.send_chunk(content_type_of(format_), pending_);
    std::string trailers = outcome.failed.empty() ? "" : "X-Csqld-Partial: true\r\n";
    for (const std::string& warning : unsent_warnings(outcome.warnings)) {
      trailers.append("X-Csqld-Warning: ").append(warning).append("\r\n");
    }
    co_await exchange_.end_stream(trailers);
    co_return;
  }
  if (!outcome.failed.empty()) {
    exchange_.add_header("X-Csqld-Partial", "true");
  }
  add_warnings(outcome.warnings);
  Response response{200, content_type_of(format_), std::move(pending_)};
  co_await exchange_.send(std::move(response));
}

Task<> ResponseSink::fail(const std::string& error_json) {
  if (format_ == Format::Ndjson || format_ == Format::Arrays) {
    co_await exchange_.send_chunk(content_type_of(format_), error_json);
  }
}

}  // namespace csqld
