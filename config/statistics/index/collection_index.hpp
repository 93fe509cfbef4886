#pragma once

#include <functional>
#include <set>

#include "config/statistics/index/segment.hpp"
#include "parser/values/predicate.hpp"

namespace csqld {

using RowNumbers = std::vector<std::uint32_t>;

// What ANALYZE keeps of each row of a sealed collection: its id, small keys, vector and words. It says which
// rows to ask the store for, and can always be thrown away. Immutable once it is shared.
struct CollectionIndex {
  struct Part {
    std::shared_ptr<const Segment> segment;
    std::vector<bool> is_gone;    // by row; empty if none is
    std::size_t patch_bytes = 0;  // unless it lies in the file

    RowNumbers rows() const;
    // Those that pass. The index must be able to test the filter.
    RowNumbers rows_that_pass(const Predicate& filter, std::string_view collection) const;
  };

  // A file is this line, and then each segment as an array of bytes.
  static constexpr std::string_view kHeader = "csqld-index 001\n";

  // Throws if the file is of another format. The caller has compared its checksum.
  static CollectionIndex open(std::string_view file, const std::shared_ptr<const void>& owner, Space space);

  std::vector<Part> parts;  // the rows are in the store's order, until there is a patch
  Space space = Space::L2;
  std::string_view file;  // that holds all parts but the patches
  std::shared_ptr<const void> file_owner;
  std::size_t rows_patched = 0;
  // False once someone has written over the file.
  std::function<bool()> is_intact = [] { return true; };

  std::size_t bytes() const;
  // A column that it lacks, among those that this is computed from.
  std::optional<Column> lacks(const Column& column) const;
  std::optional<Column> lacks(const Predicate& filter) const;

  // Adds the ids of the small patches that had best be read again with these, so that patches stay few.
  void widen_patch(std::set<std::string, std::less<>>& ids) const;
  // Makes the ids stand for none of their rows so far.
  void remove(const std::set<std::string, std::less<>>& ids);
  void add_patch(const Rows& rows);
};

// Adds the keys that the column is computed from.
void add_keys_of(const Column& column, KeyNames& names);

}  // namespace csqld
