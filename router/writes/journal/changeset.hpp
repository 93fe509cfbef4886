#pragma once

#include "router/writes/journal/ports.hpp"

namespace csqld {

// What becomes of one id.
struct Edit {
  std::string id;
  Copies stored;
  std::optional<Copies> pinned;
  Copies after;  // for the caller to fill in

  // What readers are given for the id now.
  const Copies& before() const { return pinned ? *pinned : stored; }
};

// Edits, and the collections in which their ids were looked for. No row may go to any other.
struct Changeset {
  Places searched;
  std::vector<Edit> edits;
  bool reorders = false;  // a row gets another turn in the order in which its collection is read

  // The collections that hold their rows afterwards.
  Places homes() const;
};

// One edit for each id, in their order.
std::vector<Edit> edits_of(const std::vector<std::string>& ids, Copies stored);
RowStore::Ids in_each(const Places& places, const std::vector<std::string>& ids);

}  // namespace csqld
