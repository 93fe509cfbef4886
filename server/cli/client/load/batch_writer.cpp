#include "server/cli/client/load/batch_writer.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <thread>

#include "config/settings/url.hpp"
#include "router/io/http/retry_policy.hpp"
#include "server/cli/client/terminal.hpp"

namespace csqld::client {
namespace {

// Half of the daemon's default limit.
constexpr std::size_t kBatchBytes = std::size_t{8} << 20U;

std::size_t body_bytes(const FileRow& row) {
  return row.json.size() + 1;
}

// At least one row, however large.
std::span<const FileRow> rows_within(std::span<const FileRow> rows, std::size_t bytes) {
  std::size_t count = 1;
  for (std::size_t total = body_bytes(rows.front()); count < rows.size(); ++count) {
    total += body_bytes(rows[count]);
    if (total > bytes) {
      break;
    }
  }
  return rows.first(count);
}

void wait_as_asked(const Message& reply) {
  using std::chrono::milliseconds;
  constexpr milliseconds kStep{100};
  constexpr milliseconds kUsual{1'000};
  constexpr milliseconds kLongest{10'000};
  const auto asked =
      parse_retry_after(reply.header("Retry-After").value_or(""), std::chrono::system_clock::now());
  for (auto left = std::min(asked.value_or(kUsual), kLongest); left > milliseconds(0); left -= kStep) {
    std::this_thread::sleep_for(kStep);
    InterruptGuard::throw_if_interrupted();
  }
}

}  // namespace

BatchWriter::BatchWriter(const LoadOptions& options, const TextInput& input)
    : daemon_(options.connection),
      input_(&input),
      path_(fmt::format("/v1/tables/{}/rows", percent_encode(options.table))),
      most_rows_(options.batch_size),
      most_bytes_(kBatchBytes) {}

void BatchWriter::check_access() {
  if (const Message reply = post({}); !succeeded(reply) && reply.status != 400) {
    throw failure_of(reply);
  }
}

void BatchWriter::add(FileRow row) {
  // A repeated id goes in a later request, so that the later row is the one that stays.
  if (batch_.size() >= most_rows_ || batch_bytes_ + body_bytes(row) > most_bytes_ ||
      batch_ids_.contains(row.id)) {
    flush();
  }
  batch_bytes_ += body_bytes(row);
  batch_ids_.insert(row.id);
  batch_.push_back(std::move(row));
}

void BatchWriter::flush() {
  for (std::span<const FileRow> rest = batch_; !rest.empty();) {
    const auto rows = rows_within(rest, most_bytes_);
    const Message reply = post(rows);
    if (reply.status == 413 && rows.size() > 1) {
      // This daemon, or a proxy before it, has a lower limit.
      most_bytes_ = std::min(most_bytes_, batch_bytes_) / 2;
      continue;
    }
    if (!succeeded(reply)) {
      throw failure_in_file(reply, rows);
    }
    written_ += rows.size();
    last_line_ = rows.back().line;
    rest = rest.subspan(rows.size());
  }
  batch_.clear();
  batch_ids_.clear();
  batch_bytes_ = 0;
}

// A row replaces the row of its id, so sending it again does no harm.
Message BatchWriter::post(std::span<const FileRow> rows) {
  constexpr int kTriesWhileBusy = 5;
  std::string body;
  for (const FileRow& row : rows) {
    body.append(row.json).append("\n");
  }
  for (int tries = 1;; ++tries) {
    Message reply = daemon_.send({.path = path_, .body = body});
    if (reply.status != 503 || tries == kTriesWhileBusy) {
      return reply;
    }
    wait_as_asked(reply);
  }
}

Failure BatchWriter::failure_in_file(const Message& reply, std::span<const FileRow> rows) const {
  Failure failure = failure_of(reply);
  const std::size_t line = failure.position().value_or(Position{.line = reply.status == 413 ? 1U : 0U}).line;
  if (line == 0 || line > rows.size()) {
    return failure;
  }
  // The daemon counts the lines of the request, which are not those of the file.
  std::string_view problem = failure.what();
  const std::string place = fmt::format("line {}: ", line);
  problem.remove_prefix(problem.starts_with(place) ? place.size() : 0);
  return {failure.exit_code(), input_->about_line(rows[line - 1].line, problem)};
}

}  // namespace csqld::client
