#pragma once

#include "config/statistics/statistics.hpp"
#include "router/io/files.hpp"
#include "router/io/mapped_file.hpp"

namespace csqld {

// Where statistics and indexes outlast the process, by Collection::key(). With no state folder it keeps
// nothing. All but the stamps block, so they are not for an I/O thread.
class StatisticsFiles {
 public:
  explicit StatisticsFiles(const StateSettings& state);

  // For an index that is being built.
  std::filesystem::path scratch_folder() const;
  // Gives the statistics an index that lies in its own file. A failure is logged.
  void save(const std::string& key, Statistics& statistics) const;
  // Nothing if there are none, or they are damaged. If only their index is, they come without it.
  std::optional<Statistics> load(const std::string& key) const;
  // Throws on failure.
  void remove(const std::string& key) const;

  std::optional<FileStamp> stamp(const std::string& key) const;
  std::optional<FileStamp> stamp_of_folder() const { return folder_ ? stamp_of(*folder_) : std::nullopt; }

 private:
  std::filesystem::path path_of(const std::string& key, std::string_view extension) const;

  std::optional<std::filesystem::path> folder_;
};

}  // namespace csqld
