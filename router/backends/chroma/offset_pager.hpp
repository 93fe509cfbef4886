#pragma once

#include <deque>
#include <span>

#include "parser/values/row.hpp"

namespace csqld::chroma {

struct Page {
  std::size_t offset = 0;
  std::size_t limit = 0;
};

// Pages through a selection without missing or repeating a row while others are deleted. Chroma pages by
// position and a delete shifts the later rows, so each page starts at a row already seen; if it does not,
// the pager steps back until one does. It does no I/O itself.
class OffsetPager {
 public:
  static constexpr std::size_t kSmallestPage = 2;  // a row that was seen, and a new one

  // `ids` is how many the selection names, if any.
  OffsetPager(std::size_t max_results, Fields fields, std::size_t ids = 0);

  bool done() const { return done_; }
  // Asks for about `wanted` new rows, or as many as make a page.
  Page next_page(std::size_t wanted = SIZE_MAX);
  // Takes the answer to next_page(), and leaves in it only the new rows. Throws if the place is lost.
  void accept(Rows& rows);
  // Keeps later pages well within `page_bytes`, given that so many rows took so many bytes.
  void fit_to(std::size_t page_bytes, std::size_t rows, std::size_t bytes);
  // A reply that was too large does not tell how many rows it had, so a small page finds out their size.
  void note_too_large(std::size_t page_bytes, std::optional<std::size_t> bytes);
  // Tells of rows that were seen and that the caller has deleted.
  void forget(std::span<const std::string> ids);

 private:
  bool skip_seen(Rows& rows) const;
  void step_back();
  void fit_page_size(const Rows& rows);

  std::size_t most_rows_;
  std::size_t max_page_size_;
  std::size_t page_size_;
  std::size_t position_ = 0;
  std::size_t overlap_ = 1;
  Page page_;
  bool done_ = false;
  std::deque<std::uint64_t> recent_;  // hashes of the last ids seen
  bool remembers_all_ = true;
};

}  // namespace csqld::chroma
