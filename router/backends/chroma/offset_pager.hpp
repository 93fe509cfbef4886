#pragma once

#include <deque>
#include <span>

#include "router/backends/backend.hpp"

namespace csqld {

// Pages through a selection without missing or repeating a row while others are deleted. Chroma pages by
// position and a delete shifts the later rows, so each page starts at a row already seen; if it does not,
// the cursor steps back until one does. It does no I/O itself.
class OffsetPager {
 public:
  OffsetPager(const BackendSettings& backend, Fields fields);

  bool done() const { return done_; }
  // Asks for about `wanted` new rows, or as many as make a page.
  Page next_page(std::size_t wanted = SIZE_MAX);
  // Takes the answer to next_page(), and leaves in it only the new rows. Throws if the place is lost.
  void accept(Rows& rows);
  // Tells of rows that were seen and that the caller has deleted.
  void forget(std::span<const std::string> ids);

 private:
  bool skip_seen(Rows& rows) const;
  void step_back();
  void fit_page_size(const Rows& rows);

  std::size_t max_page_size_;
  std::size_t page_size_;
  std::size_t position_ = 0;
  std::size_t overlap_ = 1;
  Page page_;
  bool done_ = false;
  std::deque<std::uint64_t> recent_;  // hashes of the last ids seen
  bool remembers_all_ = true;
};

}  // namespace csqld
