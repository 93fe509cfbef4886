#pragma once

#include <cstdint>
#include <cstdio>
#include <filesystem>
#include <optional>
#include <string>

namespace csqld {

// A file's bytes, which last after it has been closed or removed. They start at a multiple of 8.
class MappedFile {
 public:
  // It blocks, and throws on failure.
  explicit MappedFile(FILE* file);
  MappedFile(const MappedFile&) = delete;
  MappedFile& operator=(const MappedFile&) = delete;
  ~MappedFile();

  std::string_view bytes() const { return bytes_; }

 private:
  std::string copy_;  // of a small file, as a process may have only so many mappings
  std::string_view bytes_;
};

// Changes whenever a file or folder does, to within a tick of the kernel's clock.
struct FileStamp {
  std::uint64_t inode = 0;
  std::int64_t size = 0;
  std::chrono::nanoseconds modified{};  // since the epoch
  bool operator==(const FileStamp&) const = default;
};

// Nothing if it is not there. It takes about a microsecond.
std::optional<FileStamp> stamp_of(const std::filesystem::path& path);

}  // namespace csqld
