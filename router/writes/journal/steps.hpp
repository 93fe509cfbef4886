#pragma once

#include "router/writes/journal/ports.hpp"

// The requests that turn what collections hold into what they should hold, decided without I/O.
namespace csqld {

// A store may give back a fraction or a vector a little altered. This is true of rows that differ no more.
bool is_copy_of(const Row& a, const Row& b, float vector_tolerance = 1e-4F);

// They are sent in this order, so that a program that reads the store itself misses as few rows as can be.
// They point to the wanted rows and the stored ones.
struct Steps {
  enum class Likeness : std::uint8_t { Exact, Copy };

  RowStore::Changes upserts;
  // A store that merges rows cannot take a document or a URI away, so such a row is deleted and stored again.
  RowStore::Ids stripped;
  RowStore::Changes stored_again;
  // The rows that are new to such a store. They are read back before anything else is sent.
  std::map<std::pair<Place, std::string_view>, const Row*> added;
  // All that concerns collections with transactions, by their store.
  std::map<std::string, RowStore::Changes> transactions;
  RowStore::Ids removals;

  // For one id. A row that has this likeness to the wanted one is left alone.
  void add(const Copies& stored, const Copies& wanted, Likeness likeness, const RowStore& rows);
  bool empty() const { return upserts.empty() && transactions.empty() && removals.empty(); }

  RowStore::Ids added_ids() const;
  // What to send for added rows that did not read back as they were written. A new row can inherit lists from
  // a collection that was dropped.
  RowStore::Changes corrections(const Copies& read_back) const;
};

}  // namespace csqld
