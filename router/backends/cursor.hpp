#pragma once

#include <mutex>

#include "planner/plan/dialect.hpp"
#include "router/io/call.hpp"

namespace csqld {

// A query's vector, serialised at most once however many collections it goes to. Safe to share between
// threads.
class QueryVector {
 public:
  explicit QueryVector(Vector elements) : numbers(std::move(elements)) {}

  const std::string& json() const;

  const Vector numbers;

 private:
  mutable std::once_flag is_serialised_;
  mutable std::string json_;
};

// What is left open when a scan is prepared, as it may differ each time that the scan is run.
struct CursorOptions {
  Fields fields;
  // If given, the cursor has one page: the `depth` rows nearest to it, nearest first, with their distances.
  const QueryVector* nearest = nullptr;
  std::size_t depth = 0;
};

// The rows of one prepared scan, a page at a time. A row that is there throughout comes exactly once, and
// unchanged data comes in the same order each time. It is for one task, and its backend must outlive it.
class Cursor {
 public:
  virtual ~Cursor() = default;

  virtual bool done() const = 0;
  // May give no rows before the end. `wanted` is about how many more the caller expects to need. A page is
  // kept within the call's `page_bytes` unless a row or two are larger; a page of nearest rows cannot be
  // divided, so then it throws a ReplyTooLarge.
  virtual Task<Rows> next(std::size_t wanted, const Call& call) = 0;
  // Tells of rows that it has given and that the caller has deleted since.
  virtual void note_deleted(std::span<const std::string> /*ids*/) {}
};

}  // namespace csqld
