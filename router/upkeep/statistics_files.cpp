#include "router/upkeep/statistics_files.hpp"

#include <spdlog/spdlog.h>

#include "router/upkeep/index_file.hpp"

namespace csqld {

StatisticsFiles::StatisticsFiles(const StateSettings& state) : folder_(state_folder(state)) {
  if (folder_) {
    *folder_ /= "statistics";
  }
}

std::filesystem::path StatisticsFiles::path_of(const std::string& key, std::string_view extension) const {
  return folder_.value() / fmt::format("{:016x}.{}", hash_bytes(key), extension);
}

std::filesystem::path StatisticsFiles::scratch_folder() const {
  // The temporary folder is often in memory.
  std::error_code ignored;
  if (folder_) {
    std::filesystem::create_directories(*folder_, ignored);
  }
  return folder_ && access(folder_->c_str(), W_OK) == 0 ? *folder_ : std::filesystem::temp_directory_path();
}

void StatisticsFiles::save(const std::string& key, Statistics& statistics) const {
  if (!folder_) {
    return;
  }
  try {
    std::optional<StoredIndex> stored;
    // Patches are not kept, so the collection is read again after a restart.
    if (const auto index = statistics.index; index && index->rows_patched == 0) {
      stored = {hash_bytes(index->file), index->space};
      write_file_atomically(path_of(key, "index"), index->file);
      statistics.index = load_index(path_of(key, "index"), stored->checksum, stored->space);
    } else {
      std::filesystem::remove(path_of(key, "index"));
    }
    write_file_atomically(path_of(key, "stats"), encode_statistics(statistics, stored));
  } catch (const std::exception& error) {
    spdlog::error("statistics will not outlast this process: {}", error.what());
  }
}

std::optional<Statistics> StatisticsFiles::load(const std::string& key) const {
  std::optional<Statistics> statistics;
  try {
    std::optional<StoredIndex> stored;
    if (const auto bytes = folder_ ? read_file(path_of(key, "stats")) : std::nullopt) {
      statistics = decode_statistics(*bytes, &stored);
    }
    if (stored) {
      statistics.value().index = load_index(path_of(key, "index"), stored->checksum, stored->space);
    }
  } catch (const std::exception& error) {
    spdlog::warn("ignoring the {} in {}: {}", statistics ? "index" : "statistics",
                 path_of(key, statistics ? "index" : "stats").string(), error.what());
  }
  return statistics;
}

void StatisticsFiles::remove(const std::string& key) const {
  if (folder_) {
    remove_file_durably(path_of(key, "stats"));
    // It is of no use without them.
    std::error_code ignored;
    std::filesystem::remove(path_of(key, "index"), ignored);
  }
}

std::optional<FileStamp> StatisticsFiles::stamp(const std::string& key) const {
  return folder_ ? stamp_of(path_of(key, "stats")) : std::nullopt;
}

}  // namespace csqld
