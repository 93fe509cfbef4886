#pragma once

#include <deque>

#include "parser/values/row.hpp"
#include "router/io/files.hpp"
#include "router/io/task.hpp"

namespace csqld {

// Holds any number of rows in bounded memory: past a megabyte they go to a temporary file. All are added
// before any is taken. It is for one task.
class Spool {
 public:
  // The spool only hands the label and the digests back.
  struct Item {
    Row row;
    std::string label;
    std::vector<std::uint64_t> digests;
  };

  std::size_t size() const { return size_; }
  Task<> add(const std::vector<Item>& items);
  // In the order in which they were added. None at the end.
  Task<std::vector<Item>> take(std::size_t most);

 private:
  void write_block();
  void read_block();

  std::size_t size_ = 0;
  std::string block_;                // being filled
  std::deque<std::size_t> written_;  // the sizes of the blocks in the file
  OpenFile file_;
  bool is_reading_ = false;
  std::deque<Item> ready_;
};

}  // namespace csqld
