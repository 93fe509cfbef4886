#pragma once

#include <memory>

#include "config/statistics/index/byte_vectors.hpp"
#include "config/statistics/index/key_columns.hpp"
#include "config/statistics/index/postings.hpp"

namespace csqld {

// Metadata keys by name; or all that there are.
using KeyNames = std::optional<std::vector<std::string>>;

// Some thousands of a collection's rows, as its index holds them. Immutable.
class Segment {
 public:
  // A code of 16 bits must be able to tell each row's value.
  static constexpr std::size_t kMostRows = 16'384;

  static std::string encode(const Rows& rows, Space space);
  // `owner` keeps the bytes alive.
  Segment(ArrayReader in, std::shared_ptr<const void> owner);

  std::size_t size() const { return ids_.size(); }
  std::string_view id(std::size_t row) const { return ids_[row]; }
  const KeyColumns& keys() const { return keys_; }
  const ByteVectors& vectors() const { return vectors_; }
  const Postings& words() const { return words_; }

  // With its id and these keys.
  Row row(std::size_t number, const KeyNames& names, std::string_view collection) const;

 private:
  std::shared_ptr<const void> owner_;
  Texts ids_;
  KeyColumns keys_;
  ByteVectors vectors_;
  Postings words_;
};

}  // namespace csqld
