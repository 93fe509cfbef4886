#pragma once

#include <memory>
#include <unordered_map>

#include "config/catalog/places.hpp"
#include "parser/values/row.hpp"

namespace csqld {

struct Copy {
  Place place = 0;
  Row row;
};
// All that some collections hold under one id: usually one row or none.
using Copies = std::vector<Copy>;

const Copy* copy_at(const Copies& copies, Place place);

struct Pin {
  std::string id;
  Copies copies;
};

// Says what some ids stand for, whatever the collections hold for now. Readers give the pinned rows in the
// place of the stored ones, and the collections are made to agree before the entry is closed. Immutable.
class JournalEntry {
 public:
  JournalEntry(Places scope, Places written, std::vector<Pin> pins);
  JournalEntry(const JournalEntry&) = delete;
  JournalEntry& operator=(const JournalEntry&) = delete;

  // In these collections, the ids stand for nothing but their pinned rows.
  const Places& scope() const { return scope_; }
  // Those of them that hold, or may come to hold, one of the ids.
  const Places& written() const { return written_; }
  const std::vector<Pin>& pins() const { return pins_; }
  std::vector<std::string> ids() const;
  // Null if the id is not pinned.
  const Pin* find(std::string_view id) const;
  std::size_t bytes() const { return bytes_; }

 private:
  Places scope_;
  Places written_;
  std::vector<Pin> pins_;
  std::unordered_map<std::string_view, const Pin*> by_id_;
  std::size_t bytes_ = 0;
};

using EntryPtr = std::shared_ptr<const JournalEntry>;

// An entry as readers hear of it.
struct OpenedEntry {
  EntryPtr entry;
  bool adds_only = false;
  bool in_place = false;
};

}  // namespace csqld
