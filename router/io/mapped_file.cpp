#include "router/io/mapped_file.hpp"

#include <sys/mman.h>
#include <sys/stat.h>

#include <system_error>

namespace csqld {

MappedFile::MappedFile(FILE* file) {
  constexpr std::size_t kLargestCopied = std::size_t{64} << 10U;
  struct stat status{};
  const std::size_t size = fstat(fileno(file), &status) == 0 ? static_cast<std::size_t>(status.st_size) : 0;
  const void* start = mmap(nullptr, size, PROT_READ, MAP_SHARED, fileno(file), 0);
  if (start == MAP_FAILED) {
    throw std::system_error(errno, std::generic_category(), size == 0 ? "it is empty" : "cannot map it");
  }
  bytes_ = {static_cast<const char*>(start), size};
  if (size <= kLargestCopied) {
    copy_ = bytes_;
    munmap(const_cast<void*>(start), size);
    bytes_ = copy_;
  }
}

MappedFile::~MappedFile() {
  if (copy_.empty()) {
    munmap(const_cast<char*>(bytes_.data()), bytes_.size());
  }
}

std::optional<FileStamp> stamp_of(const std::filesystem::path& path) {
  struct stat status{};
  if (stat(path.c_str(), &status) != 0) {
    return std::nullopt;
  }
  return FileStamp{
      status.st_ino, status.st_size,
      std::chrono::seconds(status.st_mtim.tv_sec) + std::chrono::nanoseconds(status.st_mtim.tv_nsec)};
}

}  // namespace csqld
