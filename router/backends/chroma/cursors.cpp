#include "router/backends/chroma/cursors.hpp"

#include <algorithm>
#include <unordered_set>

#include "router/io/concurrently.hpp"
#include "router/io/memory.hpp"

namespace csqld::chroma {
namespace {

class ChromaCursor : public Cursor {
 public:
  ChromaCursor(Api& api, const std::string& id, std::shared_ptr<const PreparedScan> scan,
               const CursorOptions& options)
      : api_(api), id_(id), scan_(std::move(scan)), options_(options) {}

  bool done() const final { return selection_ >= scan_->selections.size(); }

 protected:
  Api& api_;
  const std::string& id_;
  std::shared_ptr<const PreparedScan> scan_;
  CursorOptions options_;
  std::size_t selection_ = 0;
};

class CountCursor final : public ChromaCursor {
 public:
  using ChromaCursor::ChromaCursor;

  Task<Rows> next(std::size_t /*wanted*/, const Call& call) override {
    const std::size_t rows = co_await api_.count(id_, call);
    ++selection_;
    co_return scan_->grouping->partial_count(rows);
  }
};

// Pages through one selection after another.
class GetCursor final : public ChromaCursor {
 public:
  using ChromaCursor::ChromaCursor;

  Task<Rows> next(std::size_t wanted, const Call& call) override {
    // There is nothing to ask for if no id that is wanted is a string.
    if (done()) {
      co_return Rows();
    }
    const Selection& selection = scan_->selections[selection_];
    if (!pager_) {
      pager_.emplace(api_.limits().max_results, options_.fields, selection.ids.size(),
                     !selection.where.empty());
    }
    const Page page = pager_->next_page(selection.ids.empty() ? wanted : kNoLimit);
    const std::size_t max_bytes = page.limit > OffsetPager::kSmallestPage ? call.page_bytes : SIZE_MAX;
    Api::Reply reply;
    bool is_too_large = false;
    try {
      reply = co_await api_.get(id_, selection, options_.fields, page, max_bytes, call);
    } catch (const ReplyTooLarge& refused) {
      if (max_bytes == SIZE_MAX) {
        throw;
      }
      pager_->note_too_large(call.page_bytes, refused.bytes());
      is_too_large = true;
    }
    if (call.rewritten_ids != nullptr) {
      const std::vector<std::string> rewritten = co_await (*call.rewritten_ids)();
      pager_->distrust(rewritten);
    }
    if (is_too_large) {
      co_return std::move(reply.rows);
    }
    const std::size_t received = reply.rows.size();
    pager_->accept(reply.rows);
    pager_->fit_to(call.page_bytes, received, reply.bytes);
    if (pager_->done()) {
      pager_.reset();
      ++selection_;
    }
    if (scan_->may_overlap) {
      drop_repeats(reply.rows, call);
    }
    co_return std::move(reply.rows);
  }

  void note_deleted(std::span<const std::string> ids) override {
    if (pager_) {
      pager_->forget(ids);
    }
  }

 private:
  void drop_repeats(Rows& rows, const Call& call) {
    constexpr std::size_t kBytesPerEntry = 72;
    if (!charge_) {
      charge_.emplace(call.budget.memory, "uniting the reads of its OR branches");
    }
    std::erase_if(rows, [&](const Row& row) { return !seen_.insert(row.id).second; });
    for (const Row& row : rows) {
      charge_->add(kBytesPerEntry + row.id.size());
    }
  }

  std::optional<OffsetPager> pager_;
  std::unordered_set<std::string> seen_;
  std::optional<MemoryCharge> charge_;
};

// Searches every selection at once, and merges their lists.
class QueryCursor final : public ChromaCursor {
 public:
  using ChromaCursor::ChromaCursor;

  Task<Rows> next(std::size_t /*wanted*/, const Call& call) override {
    constexpr std::size_t kSelectionsAtOnce = 8;
    const auto& selections = scan_->selections;
    const std::size_t max_bytes = options_.fields.any() ? call.page_bytes : SIZE_MAX;
    Rows nearest;
    const IndexedWork search = [&](std::size_t i) -> Task<> {
      Api::Reply reply;
      if (selections[i].ids.empty()) {
        reply = co_await api_.query(id_, selections[i], options_, max_bytes, call);
      } else {
        reply = co_await query_among_ids(selections[i], max_bytes, call);
      }
      merge(nearest, std::move(reply.rows));
    };
    co_await for_each_concurrently(selections.size(), kSelectionsAtOnce, search);
    selection_ = selections.size();
    co_return nearest;
  }

 private:
  void merge(Rows& nearest, Rows more) const {
    if (nearest.empty()) {
      nearest = std::move(more);
      return;
    }
    std::unordered_set<std::string_view> known;
    for (const Row& row : nearest) {
      known.insert(row.id);
    }
    std::erase_if(more, [&](const Row& row) { return known.contains(row.id); });
    const auto middle = nearest.insert(nearest.end(), std::make_move_iterator(more.begin()),
                                       std::make_move_iterator(more.end()));
    std::ranges::inplace_merge(nearest, middle, {}, &Row::distance);
    nearest.resize(std::min(nearest.size(), options_.depth));
  }

  // A query fails if it names an id that the collection lacks, so it gets only ids just seen there.
  Task<Api::Reply> query_among_ids(const Selection& selection, std::size_t max_bytes, const Call& call) {
    constexpr int kMostTries = 3;
    const Page all{0, selection.ids.size()};
    const Fields only_ids;
    for (int tries = 1;; ++tries) {
      Api::Reply found = co_await api_.get(id_, selection, only_ids, all, SIZE_MAX, call);
      Selection present;
      for (Row& row : found.rows) {
        present.ids.push_back(std::move(row.id));
      }
      if (present.ids.empty()) {
        co_return found;
      }
      try {
        co_return co_await api_.query(id_, present, options_, max_bytes, call);
      } catch (const UnknownId&) {
        if (tries == kMostTries) {
          throw;
        }
      }
    }
  }
};

}  // namespace

std::unique_ptr<Cursor> open_cursor(Api& api, const std::string& collection_id,
                                    std::shared_ptr<const PreparedScan> scan, const CursorOptions& options) {
  if (options.nearest != nullptr) {
    return std::make_unique<QueryCursor>(api, collection_id, std::move(scan), options);
  }
  if (scan->grouping != nullptr) {
    return std::make_unique<CountCursor>(api, collection_id, std::move(scan), options);
  }
  return std::make_unique<GetCursor>(api, collection_id, std::move(scan), options);
}

}  // namespace csqld::chroma
