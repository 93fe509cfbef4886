#pragma once

#include <span>
#include <string>
#include <unordered_set>
#include <vector>

#include "server/cli/client/daemon_client.hpp"
#include "server/cli/client/load/row_source.hpp"

namespace csqld::client {

// Writes rows to a table in order, in requests of a size that the daemon takes.
class BatchWriter {
 public:
  // `input` is only named in messages, and must outlive the writer.
  BatchWriter(const LoadOptions& options, const TextInput& input);

  // Writes no rows, to learn early whether the daemon is there and would take any.
  void check_access();

  // Both throw a Failure that names the file's line if the daemon refuses a row.
  void add(FileRow row);
  void flush();

  std::size_t written() const { return written_; }
  // Of the last row that was written.
  std::size_t last_line() const { return last_line_; }

 private:
  Message post(std::span<const FileRow> rows);
  Failure failure_in_file(const Message& reply, std::span<const FileRow> rows) const;

  DaemonClient daemon_;
  const TextInput* input_;
  std::string path_;
  std::size_t most_rows_;
  std::size_t most_bytes_;
  std::vector<FileRow> batch_;
  std::unordered_set<std::string> batch_ids_;
  std::size_t batch_bytes_ = 0;
  std::size_t written_ = 0;
  std::size_t last_line_ = 0;
};

}  // namespace csqld::client
