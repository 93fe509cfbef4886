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
  // The collection in which it is one transaction, if it is.
  std::optional<Place> transaction_place(const RowStore& rows) const;
  // One part for each collection that can make its edits in a transaction, and then one for the other edits.
  std::vector<Changeset> split(const RowStore& rows) &&;
};

}  // namespace csqld
