#include "router/operators/scan.hpp"

#include <deque>

#include "router/operators/copy_filter.hpp"

namespace csqld {
namespace {

// Each collection being read holds a page in memory.
constexpr std::size_t kMostOpenScans = 48;

Task<bool> drain(TargetScan& scan, Rows page, std::size_t& expected, CopyFilter& copies,
                 const RowSink& sink) {
  for (;;) {
    copies.drop_copies(page);
    expected -= expected == kNoLimit ? 0 : std::min(expected, page.size());
    if (!page.empty()) {
      const bool wants_more = co_await sink(page);
      if (!wants_more) {
        co_return false;
      }
    }
    if (scan.done()) {
      co_return true;
    }
    page = co_await scan.next(expected == 0 ? kNoLimit : expected);
  }
}

Task<bool> pass_in_order(Reader& reader, Fields wanted, std::size_t expected, CopyFilter& copies,
                         const RowSink& sink) {
  std::span<const Target> rest = reader.route().targets;
  std::size_t width = kMostOpenScans;
  if (expected != kNoLimit) {
    width = reader.route().predicate.is_true() ? 1 : 3;
  }
  while (!rest.empty()) {
    std::deque<TargetScan> scans;
    for (const Target& target : rest.first(std::min(width, rest.size()))) {
      scans.emplace_back(reader, target, wanted);
    }
    std::vector<Rows> pages(scans.size());
    const IndexedWork read_first_page = [&](std::size_t i) -> Task<> {
      pages[i] = co_await scans[i].next(expected == 0 ? kNoLimit : expected);
    };
    co_await reader.execution().for_each(scans.size(), read_first_page);
    for (Rows& page : pages) {
      const bool wants_more = co_await drain(scans.front(), std::move(page), expected, copies, sink);
      if (!wants_more) {
        co_return false;
      }
      scans.pop_front();
    }
    rest = rest.subspan(pages.size());
    width = std::min(kMostOpenScans, 4 * width);
  }
  co_return true;
}

}  // namespace

TargetScan::TargetScan(Reader& reader, const Target& target, Fields wanted)
    : reader_(reader),
      target_(target),
      fields_(reader.fields_to_read(wanted, target.check)),
      charge_(reader.execution(), "uniting the reads of its OR branches") {}

bool TargetScan::done() const {
  return selection_ == target_.pushdown->selections.size() || reader_.has_failed(target_);
}

void TargetScan::drop_repeats(Rows& rows) {
  constexpr std::size_t kBytesPerEntry = 72;
  if (target_.pushdown->selections.size() > 1) {
    std::erase_if(rows, [&](const Row& row) { return !seen_.insert(row.id).second; });
    charge_.add(rows.size() * kBytesPerEntry);
  }
}

Task<Rows> TargetScan::next(std::size_t expected) {
  Rows rows;
  if (done()) {
    co_return rows;
  }
  const Selection& selection = target_.pushdown->selections[selection_];
  if (!selection.ids.empty()) {
    const Page all{0, selection.ids.size()};
    rows = co_await reader_.get(target_, selection, fields_, all);
    ++selection_;
  } else {
    OffsetPager& cursor = cursor_ ? *cursor_ : cursor_.emplace(*target_.collection->backend, fields_);
    // Pages grow for as long as they turn out not to be enough.
    const std::size_t spare = target_.check.is_true() ? 0 : 50;
    const Page page =
        cursor.next_page(expected == kNoLimit ? expected : std::max(expected + spare, 3 * rows_read_));
    rows = co_await reader_.get(target_, selection, fields_, page);
    rows_read_ += rows.size();
    if (!reader_.has_failed(target_)) {
      cursor.accept(rows);
    }
    if (cursor.done()) {
      cursor_.reset();
      ++selection_;
    }
  }
  co_await reader_.keep_passing(rows, target_.check, fields_);
  if (reader_.needs_second_pass()) {
    co_await reader_.drop_departed(target_, rows);
  }
  drop_repeats(rows);
  co_return rows;
}

// A row moves at most once, and is copied before it is deleted. So one that the first pass missed, by
// reading its new home too early and its old one too late, is in its new home for the second.
Task<> scan_in_order(Reader& reader, Fields wanted, std::size_t expected, const RowSink& sink) {
  CopyFilter copies(reader);
  const bool wants_more = co_await pass_in_order(reader, wanted, expected, copies, sink);
  if (wants_more && reader.needs_second_pass()) {
    co_await pass_in_order(reader, wanted, kNoLimit, copies, sink);
  }
}

Task<> scan_concurrently(Reader& reader, std::span<const Target> targets, Fields wanted,
                         const RowSink& sink) {
  CopyFilter copies(reader);
  const IndexedWork scan_target = [&](std::size_t i) -> Task<> {
    TargetScan scan(reader, targets[i], wanted);
    std::size_t expected = kNoLimit;
    co_await drain(scan, Rows(), expected, copies, sink);
  };
  co_await reader.execution().for_each(targets.size(), scan_target, kMostOpenScans);
  if (reader.needs_second_pass()) {
    co_await reader.execution().for_each(targets.size(), scan_target, kMostOpenScans);
  }
}

}  // namespace csqld
