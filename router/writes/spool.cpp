#include "router/writes/spool.hpp"

#include "parser/base/error.hpp"
#include "parser/values/value_text.hpp"
#include "router/io/json_reader.hpp"
#include "router/io/workers.hpp"
#include "router/writes/row_bytes.hpp"

namespace csqld {
namespace {

Task<> with_spool_file(const std::function<void()>& work) {
  try {
    co_await offload(work);
  } catch (const std::system_error& error) {
    throw Error(ErrorCode::Unavailable,
                std::string("the statement's rows do not fit a temporary file in $TMPDIR: ") + error.what());
  }
}

}  // namespace

void Spool::write_block() {
  if (!file_) {
    file_ = open_temporary_file();
  }
  if (std::fwrite(block_.data(), 1, block_.size(), file_.get()) != block_.size() ||
      std::fflush(file_.get()) != 0) {
    throw std::system_error(errno, std::generic_category());
  }
  written_.push_back(block_.size());
  block_.clear();
}

void Spool::read_block() {
  std::string bytes;
  if (written_.empty()) {
    bytes.swap(block_);
  } else {
    bytes.resize(written_.front());
    written_.pop_front();
    if ((!std::exchange(is_reading_, true) && std::fseek(file_.get(), 0, SEEK_SET) != 0) ||
        std::fread(bytes.data(), 1, bytes.size(), file_.get()) != bytes.size()) {
      throw std::system_error(errno, std::generic_category());
    }
  }
  for (ByteReader reader(bytes); !reader.done();) {
    Item& item = ready_.emplace_back(Item{reader.row(), std::string(reader.text())});
    for (std::uint64_t left = reader.number(); left > 0; --left) {
      item.digests.push_back(reader.number());
    }
    for (std::uint64_t left = reader.number(); left > 0; --left) {
      item.row.computed.push_back(to_value(JsonDocument(reader.text()).root()));
    }
  }
}

Task<> Spool::add(const std::vector<Item>& items) {
  constexpr std::size_t kBlockBytes = std::size_t{1} << 20U;
  const std::function<void()> encode = [&] {
    for (const auto& [row, label, digests] : items) {
      append_row(block_, row);
      append_text(block_, label);
      append_number(block_, digests.size());
      for (const std::uint64_t digest : digests) {
        append_number(block_, digest);
      }
      append_number(block_, row.computed.size());
      for (const Value& value : row.computed) {
        append_text(block_, to_json(value));
      }
      if (block_.size() >= kBlockBytes) {
        write_block();
      }
    }
  };
  co_await with_spool_file(encode);
  size_ += items.size();
}

Task<std::vector<Spool::Item>> Spool::take(std::size_t most) {
  if (ready_.empty()) {
    const std::function<void()> decode = [&] { read_block(); };
    co_await with_spool_file(decode);
  }
  const auto end = ready_.begin() + static_cast<std::ptrdiff_t>(std::min(most, ready_.size()));
  std::vector<Item> items(std::make_move_iterator(ready_.begin()), std::make_move_iterator(end));
  ready_.erase(ready_.begin(), end);
  co_return items;
}

}  // namespace csqld
