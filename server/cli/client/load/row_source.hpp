#pragma once

#include <memory>
#include <optional>
#include <string>
#include <unordered_map>
#include <vector>

#include "server/cli/client/commands.hpp"
#include "server/cli/client/text_input.hpp"

namespace csqld::client {

// No daemon takes a row of this size, so a quote or bracket was left open.
inline constexpr std::size_t kLongestRowBytes = std::size_t{64} << 20U;

struct FileRow {
  std::size_t line = 0;  // where it begins
  std::string id;
  std::string json;  // one line, as the daemon takes it
};

// The rows of a file, in order. Throws a Failure that names the line of a fault.
class RowSource {
 public:
  RowSource() = default;
  RowSource(const RowSource&) = delete;
  RowSource& operator=(const RowSource&) = delete;
  virtual ~RowSource() = default;

  virtual std::optional<FileRow> next() = 0;
  virtual void rewind() = 0;
};

// Both arguments must outlive the source. Opening CSV reads the whole file, and tells the user what it found.
std::unique_ptr<RowSource> open_json_rows(TextInput& input, const LoadOptions& options);
std::unique_ptr<RowSource> open_csv_rows(TextInput& input, const LoadOptions& options);

// Ids for a file that has none. A row gets the same one whenever it is loaded, wherever it stands in its
// file.
class IdGenerator {
 public:
  // Rows that are alike are told apart by a number, so that none replaces another.
  std::string id_for(std::string_view content);

 private:
  std::unordered_map<std::uint64_t, std::size_t> times_seen_;
};

// A row under construction. Values are JSON text.
class RowBuilder {
 public:
  void set_id(std::string_view id) { id_ = id; }
  void add_field(std::string_view name, std::string_view value);
  void add_metadata(std::string_view key, std::string_view value);

  bool has_id() const { return !id_.empty(); }
  FileRow build(std::size_t line) const;

 private:
  std::string id_;
  std::string fields_;
  std::string metadata_;
};

// The name that the user chose for a column, or else its usual one.
inline std::string_view name_or(const std::string& chosen, std::string_view usual) {
  return chosen.empty() ? usual : chosen;
}

// A name or value from the file, fit for a message.
std::string cited(std::string_view text);

}  // namespace csqld::client
