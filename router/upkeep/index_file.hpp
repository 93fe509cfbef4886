#pragma once

#include "config/statistics/index/collection_index.hpp"
#include "router/io/files.hpp"

// These block, so they are not for an I/O thread. They throw on failure.
namespace csqld {

// Builds an index in a file that has no name, a segment at a time.
class IndexBuilder {
 public:
  IndexBuilder(const std::filesystem::path& folder, Space space);

  void add(Rows rows);
  std::size_t bytes() const { return written_; }
  std::shared_ptr<const CollectionIndex> finish();

 private:
  void write(std::string_view bytes);
  void write_segment();

  Space space_;
  OpenFile file_;
  std::size_t written_ = 0;
  Rows waiting_;
  std::size_t waiting_bytes_ = 0;
};

// Whether so many rows of so many bytes are enough for a segment.
bool fills_a_segment(std::size_t rows, std::size_t bytes);

std::shared_ptr<const CollectionIndex> load_index(const std::filesystem::path& path, std::uint64_t checksum,
                                                  Space space);

}  // namespace csqld
