#include "router/operators/by_id_cursor.hpp"

#include <deque>

#include "planner/plan/scans.hpp"

namespace csqld {
namespace {

class ByIdCursor final : public Cursor {
 public:
  ByIdCursor(std::unique_ptr<Cursor> lister, Backend& backend, const Collection& collection, Fields fields)
      : lister_(std::move(lister)), backend_(backend), collection_(collection), fields_(fields) {}

  bool done() const override { return lister_->done() && listed_.empty() && !reader_; }

  Task<Rows> next(std::size_t wanted, const Call& call) override {
    Rows rows;
    if (!reader_ && listed_.empty()) {
      rows = co_await lister_->next(wanted, call);
      std::ranges::transform(std::exchange(rows, {}), std::back_inserter(listed_), &Row::id);
    }
    if (!reader_ && !listed_.empty()) {
      open_reader();
    }
    if (reader_) {
      rows = co_await reader_->next(kNoLimit, call);
      if (reader_->done()) {
        reader_.reset();
      }
    }
    co_return rows;
  }

 private:
  // One request's worth, which the store gives in its own order.
  void open_reader() {
    const std::size_t most =
        std::min<std::size_t>(fields_.embedding ? 250 : 1'000, collection_.backend->limits.max_results);
    const auto end = listed_.begin() + static_cast<std::ptrdiff_t>(std::min(most, listed_.size()));
    const std::vector<std::string> ids(std::make_move_iterator(listed_.begin()),
                                       std::make_move_iterator(end));
    listed_.erase(listed_.begin(), end);
    const ScanSpec spec{.filter = Predicate::among_ids(ids), .needs_unique_ids = true};
    reader_ = backend_.open(collection_.info, prepare_scan(collection_, spec), {fields_});
  }

  std::unique_ptr<Cursor> lister_;
  Backend& backend_;
  const Collection& collection_;
  Fields fields_;
  std::deque<std::string> listed_;
  std::unique_ptr<Cursor> reader_;
};

}  // namespace

std::unique_ptr<Cursor> open_by_id_cursor(std::unique_ptr<Cursor> lister, Backend& backend,
                                          const Collection& collection, Fields fields) {
  return std::make_unique<ByIdCursor>(std::move(lister), backend, collection, fields);
}

}  // namespace csqld
