#pragma once

#include "planner/binding/query.hpp"

namespace csqld {

// EXPLAIN cuts a filter's text after this many bytes.
constexpr std::size_t kLongestShownFilter = 20'000;

// What the planner would like of one collection. A store may honour any part of it.
struct ScanSpec {
  Predicate filter;
  // Only the first `limit` rows in this order are needed. Ties go by id.
  std::vector<SortKey> order;
  std::size_t limit = kNoLimit;
  // Only these groups are needed, not the rows.
  const Grouping* partial = nullptr;
  // The rows will be known by their ids, so two with one id are an error.
  bool needs_unique_ids = false;
};

// A dialect's answer: how much of a spec the store will do, and at what cost. Each store derives from it to
// keep its own requests, which only its cursors read. Immutable once it is made.
struct Prepared {
  // How the store applies its part of the filter.
  enum class Filtering : std::uint8_t {
    None,
    ByIds,
    WhileSearching,   // at no cost to a search
    BeforeSearching,  // at a cost that grows with the rows that pass
  };

  virtual ~Prepared() = default;

  // What is sent, as JSON for EXPLAIN.
  virtual std::string filter_json() const { return "null"; }
  virtual std::size_t bytes() const { return sizeof(*this); }

  // The cursor gives every row that passes the filter. Of its rows, exactly those that pass this are wanted.
  Predicate leftover;
  std::string why_leftover;  // if that is not plain from the filter
  Filtering filtering = Filtering::None;
  bool ordered = false;
  bool keeps_stored_order = false;  // its rows come as they would with no filter
  bool reads_in_parts = false;      // one after another, so that the form of the filter decides their order
  // If set, the cursor gives a row for each of its groups, whose computed values are the keys and then each
  // aggregate's share: for COUNT a number to add, for AVG a list of a sum and a count, and for the others,
  // or with DISTINCT, a value to take in. `_collection` is left absent. It may give the passing rows instead.
  const Grouping* grouping = nullptr;
  // The most nearest rows that one cursor can give.
  std::size_t max_nearest = kNoLimit;
  // Its index may not reach every row, so a short list of nearest rows does not show that no more pass.
  bool may_miss_nearest = false;
};

// What a store can do with a collection. It is pure, and safe to share between threads.
class Dialect {
 public:
  virtual ~Dialect() = default;

  virtual std::shared_ptr<const Prepared> prepare(const ScanSpec& spec) const = 0;
  // Whether sending rows is dear enough for it to pay to rank first, and fetch only the winners.
  virtual bool rows_are_costly() const = 0;
  // Why the store cannot hold the row, if it cannot. `updated` is the row there that an UPDATE made it from.
  virtual std::optional<std::string> refusal_to_store(const Row& /*row*/, const Row* /*updated*/) const {
    return std::nullopt;
  }
};

}  // namespace csqld
