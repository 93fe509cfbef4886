#include "router/backends/chroma/offset_pager.hpp"

#include <algorithm>
#include <unordered_set>

#include "parser/base/error.hpp"

namespace csqld::chroma {
namespace {

constexpr std::size_t kRememberedIds = 32'768;
constexpr std::size_t kLargestPage = 5'000;
constexpr std::size_t kBytesPerPage = std::size_t{1} << 20U;

std::size_t first_page_size(Fields fields) {
  if (fields.embedding) {
    return 250;
  }
  return fields.any() ? 1'000 : kLargestPage;
}

}  // namespace

OffsetPager::OffsetPager(std::size_t max_results, Fields fields, std::size_t ids)
    : most_rows_(ids == 0 ? SIZE_MAX : ids),
      max_page_size_(std::min(kLargestPage, max_results)),
      page_size_(ids == 0 ? std::min(max_page_size_, first_page_size(fields)) : ids) {}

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
  const std::size_t overlap = std::min(overlap_, position_);
  page_ = {position_ - overlap,
           std::min(page_size_, std::clamp<std::size_t>(wanted, 1, page_size_) + overlap)};
  return page_;
}

// False if there is no telling whether rows were skipped before these.
bool OffsetPager::skip_seen(Rows& rows) const {
  if (position_ == 0 && recent_.empty()) {
    return true;
  }
  if (!rows.empty() && !recent_.empty() && hash_bytes(rows.front().id) == recent_.back()) {
    rows.erase(rows.begin());
    return true;
  }
  const std::unordered_set<std::uint64_t> seen(recent_.begin(), recent_.end());
  const auto was_seen = [&](const Row& row) { return seen.contains(hash_bytes(row.id)); };
  const bool anchored = (page_.offset == 0 && remembers_all_) || (!rows.empty() && was_seen(rows.front()));
  std::erase_if(rows, was_seen);
  return anchored;
}

void OffsetPager::step_back() {
  if (page_.offset == 0 || overlap_ > 2 * kRememberedIds) {
    throw Error(ErrorCode::BackendFailed,
                "so many rows were deleted during the read that its place was lost; try again");
  }
  overlap_ = std::max<std::size_t>(8, 2 * overlap_);
}

void OffsetPager::fit_page_size(const Rows& rows) {
  constexpr std::size_t kSampled = 32;
  constexpr std::size_t kFewestRows = 20;
  const auto sample = std::span(rows).first(std::min(kSampled, rows.size()));
  std::size_t bytes = 1;
  for (const Row& row : sample) {
    bytes += row.bytes();
  }
  if (!sample.empty()) {
    page_size_ = std::min(max_page_size_, std::max(kFewestRows, kBytesPerPage * sample.size() / bytes));
  }
}

void OffsetPager::accept(Rows& rows) {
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
  for (const Row& row : rows) {
    recent_.push_back(hash_bytes(row.id));
  }
  if (recent_.size() > kRememberedIds) {
    recent_.erase(recent_.begin(), recent_.end() - kRememberedIds);
    remembers_all_ = false;
  }
}

void OffsetPager::forget(std::span<const std::string> ids) {
  std::unordered_set<std::uint64_t> gone;
  for (const std::string& id : ids) {
    gone.insert(hash_bytes(id));
  }
  position_ -= std::erase_if(recent_, [&](std::uint64_t id) { return gone.contains(id); });
}

}  // namespace csqld::chroma
