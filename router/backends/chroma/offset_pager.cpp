#include "router/backends/chroma/offset_pager.hpp"

#include <algorithm>
#include <unordered_map>

#include "parser/base/error.hpp"

namespace csqld::chroma {
namespace {

constexpr std::size_t kRememberedIds = 32'768;
constexpr std::size_t kLargestPage = 5'000;
constexpr std::size_t kLongestListing = 16'000;
constexpr std::size_t kBytesPerPage = std::size_t{1} << 20U;

std::size_t first_page_size(Fields fields) {
  if (fields.embedding) {
    return 250;
  }
  return fields.any() ? 1'000 : kLargestPage;
}

std::unordered_set<std::uint64_t> hashes_of(std::span<const std::string> ids) {
  std::unordered_set<std::uint64_t> hashes;
  for (const std::string& id : ids) {
    hashes.insert(hash_bytes(id));
  }
  return hashes;
}

[[noreturn]] void throw_place_lost() {
  throw Error(ErrorCode::BackendFailed,
              "so many rows were deleted or moved during the read that its place was lost; try again");
}

}  // namespace

OffsetPager::OffsetPager(std::size_t max_results, Fields fields, std::size_t ids, bool is_filtered)
    : most_rows_(ids == 0 ? SIZE_MAX : ids),
      max_page_size_(std::min(kLargestPage, max_results)),
      page_size_(ids == 0 ? std::min(max_page_size_, first_page_size(fields)) : ids),
      is_filtered_(is_filtered),
      longest_listing_(is_filtered && ids == 0 && !fields.any() ? std::min(kLongestListing, max_results)
                                                                : 0) {}

void OffsetPager::fit_to(std::size_t page_bytes, std::size_t rows, std::size_t bytes) {
  if (rows > 0) {
    page_size_ = std::min(page_size_, std::max(kSmallestPage, page_bytes / 2 * rows / bytes));
  }
}

void OffsetPager::note_too_large(std::size_t page_bytes, std::optional<std::size_t> bytes) {
  constexpr std::size_t kProbeRows = 4;
  page_size_ = std::min(page_size_, kProbeRows);
  fit_to(page_bytes, page_.limit, bytes.value_or(page_bytes));
}

Page OffsetPager::next_page(std::size_t wanted) {
  if (unswept_ > 0) {
    const std::size_t overlap = is_filtered_ ? page_size_ / 2 : 0;
    const std::size_t further = std::min(page_size_ - overlap, unswept_);
    page_ = {unswept_ - further, further + overlap};
    return page_;
  }
  const std::size_t overlap = std::min(overlap_, position_);
  page_ = {position_ - overlap,
           std::min(page_size_, std::clamp<std::size_t>(wanted, 1, page_size_) + overlap)};
  return page_;
}

// `seen` has what is remembered of each row of a page.
OffsetPager::Anchor OffsetPager::anchor_of(const std::vector<Seen*>& seen) const {
  std::size_t unmoved = 0;
  for (std::size_t i = 0; i < seen.size(); ++i) {
    // Deletes only bring a row forward. It goes back if earlier rows come to pass the filter, or if it is
    // added again, and then only the last row seen is believed.
    if (seen[i] != nullptr && seen[i]->trusted &&
        (seen[i]->offset >= page_.offset + i || seen[i]->offset + 1 == position_)) {
      return Anchor::Firm;
    }
    unmoved += unmoved == i && seen[i] != nullptr && seen[i]->offset == page_.offset + i ? 1 : 0;
  }
  if (position_ == 0 || (page_.offset == 0 && remembers_all_)) {
    return Anchor::Firm;
  }
  // Where more rows are being written than a page holds, half a page of them at their old offsets must do.
  return unmoved >= page_size_ / 2 ? Anchor::Doubtful : Anchor::None;
}

std::vector<OffsetPager::Seen*> OffsetPager::recall(const Rows& rows) {
  std::vector<Seen*> seen(rows.size());
  if (!rows.empty() && !recent_.empty() && hash_bytes(rows.front().id) == recent_.back().id &&
      recent_.back().offset == page_.offset && recent_.back().trusted && overlap_ == 1) {
    seen.front() = &recent_.back();
  } else if (!recent_.empty()) {
    std::unordered_map<std::uint64_t, Seen*> by_id;
    for (Seen& row : recent_) {
      by_id[row.id] = &row;
    }
    for (std::size_t i = 0; i < rows.size(); ++i) {
      const auto found = by_id.find(hash_bytes(rows[i].id));
      seen[i] = found == by_id.end() ? nullptr : found->second;
    }
  }
  return seen;
}

// A row only ever moves to the end, so any row of the last page shows that none lies between the two.
bool OffsetPager::joins_last_page(const Rows& rows) const {
  return rows.size() < page_.limit ||
         std::ranges::any_of(rows, [&](const Row& row) { return last_swept_.contains(hash_bytes(row.id)); });
}

void OffsetPager::note_swept(const Rows& rows) {
  last_swept_.clear();
  for (const Row& row : rows) {
    last_swept_.insert(hash_bytes(row.id));
  }
}

// Rows that were added again can come to stand at their old offsets, with unread ones before them. So a
// doubtful anchor is followed by pages that go back to a row that has kept its turn. Deletes bring rows
// forward, which is the way that these pages go, so they skip none. Rows that come to pass a filter push the
// others back, so then the pages overlap.
void OffsetPager::sweep(Rows& rows) {
  if (is_filtered_ && !joins_last_page(rows)) {
    throw_place_lost();
  }
  note_swept(rows);
  const std::vector<Seen*> seen = recall(rows);
  std::size_t first = rows.size();
  while (first > 0 &&
         (seen[first - 1] == nullptr || !seen[first - 1]->trusted || seen[first - 1]->offset >= doubt_)) {
    --first;
  }
  unswept_ = first > 0 ? 0 : page_.offset;
  Rows missed;
  for (std::size_t i = first; i < rows.size(); ++i) {
    if (seen[i] == nullptr) {
      if (first == 0 && !remembers_all_) {
        throw_place_lost();
      }
      recent_.push_back({hash_bytes(rows[i].id), static_cast<std::uint32_t>(page_.offset + i), false});
      missed.push_back(std::move(rows[i]));
    }
  }
  rows = std::move(missed);
}

// Remembers the page. False if there is no telling whether rows were skipped before it.
bool OffsetPager::skip_seen(Rows& rows) {
  const std::vector<Seen*> seen = recall(rows);
  const Anchor anchor = anchor_of(seen);
  if (anchor == Anchor::None) {
    return false;
  }
  if (anchor == Anchor::Doubtful) {
    unswept_ = doubt_ = page_.offset;
    note_swept(rows);
  }
  const bool is_last = rows.size() < page_.limit && unswept_ == 0;
  std::size_t kept = 0;
  for (std::size_t i = 0; i < rows.size(); ++i) {
    const Seen now{is_last ? 0 : hash_bytes(rows[i].id), static_cast<std::uint32_t>(page_.offset + i)};
    if (seen[i] != nullptr) {
      *seen[i] = now;
      continue;
    }
    if (!is_last) {
      recent_.push_back(now);
    }
    if (kept++ != i) {
      rows[kept - 1] = std::move(rows[i]);
    }
  }
  rows.resize(kept);
  return true;
}

void OffsetPager::step_back() {
  if (page_.offset == 0 || overlap_ > 2 * kRememberedIds) {
    throw_place_lost();
  }
  const std::size_t further = std::max<std::size_t>(8, 2 * overlap_);
  overlap_ = overlap_ < page_size_ / 2 ? std::min(further, page_size_ / 2) : further;
}

void OffsetPager::fit_page_size(const Rows& rows) {
  constexpr std::size_t kSampled = 32;
  constexpr std::size_t kFewestRows = 20;
  const auto sample = std::span(rows).first(std::min(kSampled, rows.size()));
  std::size_t bytes = 1;
  for (const Row& row : sample) {
    bytes += row.bytes();
  }
  if (longest_listing_ > 0) {
    page_size_ = std::min(longest_listing_, 4 * page_size_);
  } else if (!sample.empty()) {
    page_size_ = std::min(max_page_size_, std::max(kFewestRows, kBytesPerPage * sample.size() / bytes));
  }
}

void OffsetPager::accept(Rows& rows) {
  if (unswept_ > 0) {
    sweep(rows);
    return;
  }
  const std::size_t received = rows.size();
  if (!skip_seen(rows)) {
    rows.clear();
    step_back();
    return;
  }
  position_ = page_.offset + received;
  overlap_ = 1;
  done_ = received < page_.limit || position_ >= most_rows_;
  if (done_) {
    return;
  }
  fit_page_size(rows);
  if (recent_.size() > kRememberedIds) {
    recent_.erase(recent_.begin(), recent_.end() - kRememberedIds);
    remembers_all_ = false;
  }
}

void OffsetPager::forget(std::span<const std::string> ids) {
  const std::unordered_set<std::uint64_t> gone = hashes_of(ids);
  std::uint32_t deleted = 0;
  for (Seen& row : recent_) {
    deleted += gone.contains(row.id) ? 1 : 0;
    row.offset -= std::min(row.offset, deleted);
  }
  std::erase_if(recent_, [&](const Seen& row) { return gone.contains(row.id); });
  position_ -= std::min<std::size_t>(position_, deleted);
}

void OffsetPager::distrust(std::span<const std::string> ids) {
  if (const auto suspects = hashes_of(ids); !suspects.empty()) {
    for (Seen& row : recent_) {
      row.trusted = row.trusted && !suspects.contains(row.id);
    }
  }
}

}  // namespace csqld::chroma
