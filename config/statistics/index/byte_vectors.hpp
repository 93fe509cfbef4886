#pragma once

#include "config/catalog/space.hpp"
#include "config/statistics/index/arrays.hpp"
#include "parser/values/row.hpp"

namespace csqld {

// Between these lies a row's distance, as distance_between() gives it or a store prints it.
struct DistanceBounds {
  double least = 0;
  double most = 0;
};

// A segment's vectors, in a byte for each number. Each is kept as its offset from their mean, which for most
// models is far shorter than the vector, and with the length of what rounding lost.
class ByteVectors {
 public:
  static void write(ArrayWriter& out, const Rows& rows, Space space);
  explicit ByteVectors(ArrayReader& in);

  std::size_t bytes_per_row() const;
  // One for each of these rows. Both are NaN if the row has no vector of the query's dimension.
  void bound(const Vector& query, std::span<const std::uint32_t> rows,
             std::vector<DistanceBounds>& bounds) const;

 private:
  struct Rounding {
    double step = 0;  // what one unit of a byte stands for
    double lost = 0;
    double length = 0;  // of the offset
  };

  template <class Integer>
  static Rounding round_into(std::span<Integer> out, std::span<const double> numbers, double largest);

  Space space_;
  std::span<const double> mean_;
  std::span<const Rounding> roundings_;
  std::span<const std::int8_t> bytes_;
};

}  // namespace csqld
