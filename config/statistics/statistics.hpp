#pragma once

#include <array>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "config/statistics/index/collection_index.hpp"
#include "config/statistics/xor_filter.hpp"
#include "parser/values/row.hpp"
#include "parser/values/value_set.hpp"

namespace csqld {

struct WeightedValue {
  Value value;
  double rows = 0;
};

// What is known of a bag of scalar values.
struct ValueSummary {
  // If exact, the histogram is every value with its count. Otherwise it is the few smallest and largest
  // values, with quantiles between them.
  bool exact = true;
  std::vector<WeightedValue> histogram;  // ascending
  bool clipped = false;                  // some strings in the histogram were cut short
  std::size_t distinct = 0;
  ValueSet coverage;                // holds every value
  std::optional<XorFilter> filter;  // likewise, by Value::hash()

  bool may_contain(const Value& value) const;
  double estimate_rows(const ValueSet& wanted) const;
};

struct KeyStatistics {
  std::array<std::size_t, kKindCount> rows_by_kind{};
  ValueSummary scalars;
  ValueSummary elements;  // of arrays
  ValueSet possible;      // every value that a row holds, absence included; see derive_possible()

  std::size_t rows_of(Kind kind) const { return rows_by_kind.at(static_cast<std::size_t>(kind)); }
  std::size_t composite_rows() const { return rows_of(Kind::Array) + rows_of(Kind::Object); }
  void derive_possible();
};

// One reading of a whole collection.
struct Statistics {
  std::string collection_id;
  std::size_t rows = 0;
  // Whether the collection was sealed while it was read. If not, these never prove anything.
  bool sealed = false;
  KeyStatistics id;
  std::map<std::string, KeyStatistics, std::less<>> keys;
  // What holds for any other key: it is absent from every row. Nothing if there were too many keys to keep.
  std::optional<KeyStatistics> unlisted;
  bool lacks_long_keys = false;  // they were made from the index, after a write

  std::shared_ptr<const CollectionIndex> index;
  // If one was tried for, under that limits.max_index_bytes.
  std::string why_unindexed;
  std::size_t index_budget = 0;

  // Null if nothing is known of the column.
  const KeyStatistics* of(const Column& column) const;
  void note_all_keys_listed();
};

inline constexpr std::string_view kOverIndexBudget = "it does not fit limits.max_index_bytes";

// Ties stored statistics to the index file that was made with them.
struct StoredIndex {
  std::uint64_t checksum = 0;
  Space space = Space::L2;
};

// A self-contained, versioned and checksummed form. Decoding throws if the bytes are not exactly that.
std::string encode_statistics(const Statistics& statistics, const std::optional<StoredIndex>& index = {});
Statistics decode_statistics(std::string_view bytes, std::optional<StoredIndex>* index = nullptr);

}  // namespace csqld
