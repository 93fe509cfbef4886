#pragma once

#include <unordered_set>

#include "router/backends/cursor.hpp"
#include "router/backends/postgres/dialect.hpp"
#include "router/backends/postgres/pool.hpp"
#include "router/backends/postgres/row_reader.hpp"
#include "router/io/memory.hpp"

// What the cursors that read pages and those that search have in common.
namespace csqld::postgres {

// The rows of one reply.
class Page {
 public:
  explicit Page(const Call& call)
      : room_(call.page_bytes), charge_(call.budget.memory, "a reply", MemoryCharge::Use::Buffer) {}

  void add(Row row) {
    charge_.add(row.bytes());
    rows.push_back(std::move(row));
  }
  void clear() {
    rows.clear();
    is_cut = false;
    charge_.set(0);
  }
  std::size_t bytes() const { return charge_.bytes(); }
  bool is_full() const { return bytes() > room_; }

  Rows rows;
  bool is_cut = false;  // more rows came than it has

 private:
  std::size_t room_;
  MemoryCharge charge_;
};

class TableCursor : public Cursor {
 public:
  TableCursor(Pool& pool, std::shared_ptr<const TableScan> scan, const CursorOptions& options)
      : pool_(pool), scan_(std::move(scan)), options_(options), reader_(relation(), options.fields) {}

  bool done() const final { return done_; }

 protected:
  const Relation& relation() const { return *scan_->relation; }

  // The last statement fills the page.
  Task<> ask(std::string_view operation, std::vector<Statement>& statements, Page& page, const Call& call);
  // Whoever knows rows by their ids would take two for one.
  void require_unique_ids(const Rows& rows);

  Pool& pool_;
  std::shared_ptr<const TableScan> scan_;
  CursorOptions options_;
  RowReader reader_;
  bool done_ = false;

 private:
  std::unordered_set<std::string> ids_;
};

}  // namespace csqld::postgres
