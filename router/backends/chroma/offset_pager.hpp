#pragma once

#include <deque>
#include <span>
#include <unordered_set>

#include "parser/values/row.hpp"

namespace csqld::chroma {

struct Page {
  std::size_t offset = 0;
  std::size_t limit = 0;
};

// Pages through a selection without missing or repeating a row while others are deleted. Chroma pages by
// position and a delete shifts the later rows, so each page must hold an anchor: a row that was seen and has
// kept its turn. If it does not, the pager steps back until one does. A row that is deleted and added again
// goes to the end, past rows that are unread, and so is no anchor. It does no I/O itself.
class OffsetPager {
 public:
  static constexpr std::size_t kSmallestPage = 2;  // a row that was seen, and a new one

  // `ids` is how many the selection names, if any. With a filter, rows can also join it in the middle.
  OffsetPager(std::size_t max_results, Fields fields, std::size_t ids = 0, bool is_filtered = false);

  bool done() const { return done_ && unswept_ == 0; }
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
  // Tells, before accept(), of rows that may have been deleted and added again since they were seen.
  void distrust(std::span<const std::string> ids);

 private:
  struct Seen {
    std::uint64_t id = 0;  // hashed
    std::uint32_t offset = 0;
    bool trusted = true;
  };

  enum class Anchor : std::uint8_t { None, Doubtful, Firm };

  std::vector<Seen*> recall(const Rows& rows);
  Anchor anchor_of(const std::vector<Seen*>& seen) const;
  bool joins_last_page(const Rows& rows) const;
  void note_swept(const Rows& rows);
  void sweep(Rows& rows);
  bool skip_seen(Rows& rows);
  void step_back();
  void fit_page_size(const Rows& rows);

  std::size_t most_rows_;
  std::size_t max_page_size_;
  std::size_t page_size_;
  bool is_filtered_;
  std::size_t longest_listing_;  // each page pays for the whole filter, so pages of ids alone grow to this
  std::size_t position_ = 0;
  std::size_t overlap_ = 1;
  Page page_;
  bool done_ = false;
  std::size_t doubt_ = 0;                         // the offset of the page whose anchor was doubtful
  std::size_t unswept_ = 0;                       // rows before this offset are still to be looked at for it
  std::unordered_set<std::uint64_t> last_swept_;  // the ids of the page at `unswept_`
  std::deque<Seen> recent_;
  bool remembers_all_ = true;
};

}  // namespace csqld::chroma
