#include "router/writes/journal/steps.hpp"

#include <cmath>

namespace csqld {
namespace {

// A store may change the last digit of a long fraction each time that it stores it.
bool is_copy_of(const Value& a, const Value& b) {
  if (a.is_array() && b.is_array()) {
    return std::ranges::equal(a.array(), b.array(),
                              [](const Value& x, const Value& y) { return is_copy_of(x, y); });
  }
  const bool inexact = a.is_number() && b.is_number() && !(a.is_integer() && b.is_integer());
  return a == b || (inexact && std::abs(a.number() - b.number()) <= 1e-15 * std::abs(a.number()));
}

// As text, 1 and 1.0 differ.
bool is_exactly(const Row& a, const Row& b) {
  return a.document == b.document && a.uri == b.uri && a.embedding == b.embedding && a.inexact == b.inexact &&
         a.metadata.to_json() == b.metadata.to_json();
}

bool loses_text(const Row& stored, const Row& wanted) {
  return (wanted.document.is_absent() && !stored.document.is_absent()) ||
         (wanted.uri.is_absent() && !stored.uri.is_absent());
}

bool has_foreign_list(const Row& stored, const Row& wanted) {
  return std::ranges::any_of(stored.metadata.entries(), [&](const Metadata::Entry& entry) {
    return entry.second.is_array() && !is_copy_of(entry.second, wanted.metadata[entry.first]);
  });
}

}  // namespace

bool is_copy_of(const Row& a, const Row& b, float vector_tolerance) {
  float largest = 0;
  for (const float element : a.embedding) {
    largest = std::max(largest, std::abs(element));
  }
  return a.document == b.document && a.uri == b.uri &&
         std::ranges::equal(a.metadata.entries(), b.metadata.entries(),
                            [](const auto& x, const auto& y) {
                              return x.first == y.first && is_copy_of(x.second, y.second);
                            }) &&
         std::ranges::equal(a.embedding, b.embedding,
                            [&](float x, float y) { return std::abs(x - y) <= vector_tolerance * largest; });
}

void Steps::add(const Copies& stored, const Copies& wanted, Likeness likeness, const RowStore& rows) {
  for (const auto& [place, row] : stored) {
    if (copy_at(wanted, place) != nullptr) {
      continue;
    }
    if (rows.has_transactions(place)) {
      transactions[rows.transactional_store(place)][place].push_back({nullptr, &row});
    } else {
      removals[place].push_back(row.id);
    }
  }
  for (const auto& [place, row] : wanted) {
    const Copy* there = copy_at(stored, place);
    const Row* old = there != nullptr ? &there->row : nullptr;
    if (old != nullptr && (likeness == Likeness::Exact ? is_exactly(*old, row) : is_copy_of(*old, row))) {
      continue;
    }
    if (rows.has_transactions(place)) {
      transactions[rows.transactional_store(place)][place].push_back({&row, old});
      continue;
    }
    // Also for a row that is to be stripped, so that it is not deleted if the store will refuse it.
    upserts[place].push_back({&row, old});
    const bool is_stripped = old != nullptr && loses_text(*old, row);
    if (is_stripped) {
      stripped[place].push_back(row.id);
      stored_again[place].push_back({&row, {}});
    }
    if (is_stripped || old == nullptr) {
      added[{place, row.id}] = &row;
    }
  }
}

RowStore::Ids Steps::added_ids() const {
  RowStore::Ids ids;
  for (const auto& [where, row] : added) {
    ids[where.first].push_back(row->id);
  }
  return ids;
}

RowStore::Changes Steps::corrections(const Copies& read_back) const {
  RowStore::Changes again;
  auto missing = added;
  for (const auto& [place, row] : read_back) {
    if (const auto wanted = missing.extract({place, row.id});
        wanted && has_foreign_list(row, *wanted.mapped())) {
      again[place].push_back({wanted.mapped(), &row});
    }
  }
  for (const auto& [where, row] : missing) {
    again[where.first].push_back({row, {}});
  }
  return again;
}

}  // namespace csqld
