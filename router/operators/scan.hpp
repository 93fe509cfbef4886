#pragma once

#include <optional>
#include <unordered_set>

#include "router/backends/chroma/offset_pager.hpp"
#include "router/operators/reader.hpp"

namespace csqld {

// Takes a batch of rows, and says whether it wants more.
using RowSink = std::function<Task<bool>(Rows&)>;

// The passing rows of one collection, a page at a time, in a repeatable order.
class TargetScan {
 public:
  TargetScan(Reader& reader, const Target& target, Fields wanted);

  bool done() const;
  // May give no rows before the end. `expected` is about how many more the caller will want.
  Task<Rows> next(std::size_t expected = kNoLimit);

 private:
  void drop_repeats(Rows& rows);

  Reader& reader_;
  const Target& target_;
  Fields fields_;
  std::size_t selection_ = 0;
  std::optional<OffsetPager> cursor_;
  std::size_t rows_read_ = 0;
  std::unordered_set<std::string> seen_;  // only where selections can overlap
  MemoryCharge charge_;
};

// Collection after collection. It reads ahead in a few, and little if `expected` rows will do.
Task<> scan_in_order(Reader& reader, Fields wanted, std::size_t expected, const RowSink& sink);

// All the targets at once, as their pages come. The sink may be entered again while it waits.
Task<> scan_concurrently(Reader& reader, std::span<const Target> targets, Fields wanted, const RowSink& sink);

}  // namespace csqld
