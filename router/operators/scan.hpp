#pragma once

#include "router/operators/stable_read.hpp"

namespace csqld {

// A row was met where the table's rules say that it cannot be, so what they pruned cannot be trusted.
class MisplacedRow : public Error {
 public:
  MisplacedRow(const std::string& table, std::string reason);

  const std::string& table() const { return table_; }
  const std::string& reason() const { return reason_; }

 private:
  std::string table_;
  std::string reason_;
};

// Runs a Scan; every row that a query reads comes through one. It names failures, counts the page against the
// memory budget, and watches for misplaced rows. In a tolerant SELECT, a failed collection has no more rows.
class Scanner {
 public:
  // Its rows and time go to the node's profile. `scan` is the node's own, or another way to read its
  // collection.
  Scanner(Plan& node, const plan::Scan& scan, RunContext context, const CursorOptions& options);
  Scanner(Plan& node, RunContext context);

  bool done() const;
  std::size_t rows_read() const { return rows_read_; }
  // A page of passing rows; it may be empty before the end. `wanted` is about how many more are needed.
  Task<Rows> next(std::size_t wanted = kNoLimit);

  // Whether the collection measures distance as the catalog says. A vector of `dimension` is to be sought.
  Task<bool> confirms_space(std::size_t dimension);

  // The two halves of next().
  Task<Rows> read(std::size_t wanted);
  Task<> keep_passing(Rows& rows);

  // For other calls to its collection. The second is for a catch block.
  Call make_call(Clock::time_point now) const;
  void tolerate_or_rethrow(const Error& error);

 private:
  Backend& backend() const;
  bool sends_filter() const;
  std::unique_ptr<Cursor> open_planned_cursor() const;
  Task<> avoid_dear_filter(const Call& call);
  Task<Rows> read_page(std::size_t wanted, const Call& call);
  void name_and_check(Rows& rows) const;

  const Select& select_;
  const plan::Scan& scan_;
  const Collection& collection_;
  Profile& profile_;
  plan::Scan* adaptable_ = nullptr;  // the node's own, if it may get round its filter
  Predicate check_;
  RunContext context_;
  CursorOptions options_;
  std::unique_ptr<Cursor> cursor_;
  std::unique_ptr<RewriteWatch> rewrites_;
  std::size_t pages_ = 0;
  bool took_detour_ = false;
  std::unordered_set<std::string> first_page_;  // which a detour reads again
  bool gave_known_groups_ = false;
  std::size_t rows_read_ = 0;
  MemoryCharge page_;
};

}  // namespace csqld
