#include "router/upkeep/index_file.hpp"

#include <system_error>

#include "router/io/mapped_file.hpp"

namespace csqld {

bool fills_a_segment(std::size_t rows, std::size_t bytes) {
  constexpr std::size_t kSegmentBytes = std::size_t{16} << 20U;
  return rows >= Segment::kMostRows || bytes >= kSegmentBytes;
}

IndexBuilder::IndexBuilder(const std::filesystem::path& folder, Space space)
    : space_(space), file_(open_temporary_file(folder)) {
  write(CollectionIndex::kHeader);
}

void IndexBuilder::write(std::string_view bytes) {
  if (std::fwrite(bytes.data(), 1, bytes.size(), file_.get()) != bytes.size() ||
      std::fflush(file_.get()) != 0) {
    throw std::system_error(errno, std::generic_category(), "cannot write its file");
  }
  written_ += bytes.size();
}

void IndexBuilder::write_segment() {
  ArrayWriter framed;
  framed.put_bytes(Segment::encode(waiting_, space_));
  write(framed.take());
  waiting_.clear();
  waiting_bytes_ = 0;
}

void IndexBuilder::add(Rows rows) {
  for (Row& row : rows) {
    waiting_bytes_ += waiting_.emplace_back(std::move(row)).bytes();
    if (fills_a_segment(waiting_.size(), waiting_bytes_)) {
      write_segment();
    }
  }
}

std::shared_ptr<const CollectionIndex> IndexBuilder::finish() {
  if (!waiting_.empty()) {
    write_segment();
  }
  const auto file = std::make_shared<const MappedFile>(file_.get());
  return std::make_shared<const CollectionIndex>(CollectionIndex::open(file->bytes(), file, space_));
}

std::shared_ptr<const CollectionIndex> load_index(const std::filesystem::path& path, std::uint64_t checksum,
                                                  Space space) {
  const OpenFile opened(std::fopen(path.c_str(), "rbe"));
  if (!opened) {
    throw std::system_error(errno, std::generic_category(), "cannot open it");
  }
  const auto stamp = stamp_of(path);
  const auto file = std::make_shared<const MappedFile>(opened.get());
  if (hash_bytes(file->bytes()) != checksum) {
    throw std::runtime_error("it is damaged");
  }
  CollectionIndex index = CollectionIndex::open(file->bytes(), file, space);
  // A mapping outlives the removal of its file, but shows whatever is written into it.
  index.is_intact = [path, stamp] {
    const auto now = stamp_of(path);
    return !now || !stamp || now->inode != stamp->inode || now == stamp;
  };
  return std::make_shared<const CollectionIndex>(std::move(index));
}

}  // namespace csqld
