#pragma once

#include "router/operators/operator.hpp"

namespace csqld {

// A part of the index that a Scan goes by.
struct ScannedPart {
  Plan* node = nullptr;
  const plan::Scan* scan = nullptr;
  const CollectionIndex::Part* part = nullptr;

  const Segment& segment() const { return *part->segment; }
  std::string_view collection() const { return scan->target.collection->name; }
  RowNumbers rows_that_pass(const Predicate& filter) const {
    return part->rows_that_pass(filter, collection());
  }
  // With enough of its keys to evaluate the column, if the index holds those.
  std::optional<Row> row_for(const Column& column, std::size_t number) const;
};

// The largest come first, so that threads which take them in turn end together.
std::vector<ScannedPart> parts_of(std::span<Plan* const> scans);

// Calls work(thread, part) for each of so many parts, on all cores if it is estimated to take long enough.
// `thread` is below usable_cores().
Task<> for_each_part(Execution& execution, std::size_t count, std::chrono::nanoseconds estimate,
                     const std::function<void(std::size_t, std::size_t)>& work);

}  // namespace csqld
