#include "config/statistics/index/byte_vectors.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>

#include "config/statistics/index/dot_products.hpp"
#include "parser/base/checkpoint.hpp"

namespace csqld {
namespace {

constexpr double kLargestByte = 127;
constexpr double kNoDistance = std::numeric_limits<double>::quiet_NaN();

double product_of(std::span<const double> a, std::span<const double> b) {
  return std::transform_reduce(a.begin(), a.end(), b.begin(), 0.0);
}

double length_of(std::span<const double> numbers) {
  return std::sqrt(product_of(numbers, numbers));
}

// Between unit vectors, a cosine is an inner product.
std::vector<double> point_in(Space space, const Vector& vector) {
  std::vector<double> point(vector.begin(), vector.end());
  if (const double length = space == Space::Cosine ? length_of(point) : 0; length > 0) {
    std::ranges::transform(point, point.begin(), [&](double number) { return number / length; });
  }
  return point;
}

void subtract(std::vector<double>& point, std::span<const double> mean) {
  std::ranges::transform(point, mean, point.begin(), std::minus());
}

std::size_t padded(std::size_t dimension) {
  return (dimension + kVectorBlock - 1) / kVectorBlock * kVectorBlock;
}

}  // namespace

template <class Integer>
ByteVectors::Rounding ByteVectors::round_into(std::span<Integer> out, std::span<const double> numbers,
                                              double largest) {
  double widest = 0;
  for (const double number : numbers) {
    widest = std::max(widest, std::abs(number));
  }
  Rounding rounding{widest / largest, 0, length_of(numbers)};
  for (std::size_t i = 0; i < numbers.size() && widest > 0; ++i) {
    out[i] = static_cast<Integer>(std::lrint(numbers[i] / rounding.step));
    const double lost = numbers[i] - (out[i] * rounding.step);
    rounding.lost += lost * lost;
  }
  rounding.lost = std::sqrt(rounding.lost);
  return rounding;
}

void ByteVectors::write(ArrayWriter& out, const Rows& rows, Space space) {
  const auto first = std::ranges::find_if(rows, [](const Row& row) { return !row.embedding.empty(); });
  std::vector<double> mean(first == rows.end() ? 0 : first->embedding.size());
  const auto has_vector = [&](const Row& row) {
    return !mean.empty() && row.embedding.size() == mean.size();
  };
  const auto count = static_cast<double>(std::ranges::count_if(rows, has_vector));
  for (const Row& row : rows) {
    if (has_vector(row)) {
      std::ranges::transform(mean, point_in(space, row.embedding), mean.begin(),
                             [&](double sum, double number) { return sum + (number / count); });
    }
  }
  const std::size_t width = padded(mean.size());
  std::vector<Rounding> roundings(rows.size(), {.length = kNoDistance});
  std::vector<std::int8_t> bytes(rows.size() * width);
  for (std::size_t at = 0; at < rows.size(); ++at) {
    checkpoint();
    if (has_vector(rows[at])) {
      std::vector<double> offset = point_in(space, rows[at].embedding);
      subtract(offset, mean);
      roundings[at] = round_into(std::span(bytes).subspan(at * width, width), offset, kLargestByte);
    }
  }
  out.put_number(static_cast<std::uint64_t>(space));
  out.put(mean);
  out.put(roundings);
  out.put(bytes);
}

ByteVectors::ByteVectors(ArrayReader& in)
    : space_(static_cast<Space>(in.take_number())),
      mean_(in.take<double>()),
      roundings_(in.take<Rounding>()),
      bytes_(in.take<std::int8_t>()) {}

std::size_t ByteVectors::bytes_per_row() const {
  return padded(mean_.size()) + sizeof(Rounding);
}

// With the mean m, a row's offset r and the query q, a distance is |q - m|² + |r|² - 2 (q - m)·r, or else
// 1 - q·m - q·r. Only the last product is not exact: if a and b lose e and f in rounding, it is off by at
// most |a||f| + |e|(|b| + |f|), by the Cauchy-Schwarz inequality.
void ByteVectors::bound(const Vector& query, std::span<const std::uint32_t> rows,
                        std::vector<DistanceBounds>& bounds) const {
  // For the rounding of floats: a store's, as it gives a vector again, and ours of the distance.
  constexpr double kSlack = 2e-6;
  bounds.assign(rows.size(), {kNoDistance, kNoDistance});
  if (query.size() != mean_.size()) {
    return;
  }
  const bool is_l2 = space_ == Space::L2;
  std::vector<double> point = point_in(space_, query);
  if (is_l2) {
    subtract(point, mean_);
  }
  const double base = is_l2 ? product_of(point, point) : 1 - product_of(point, mean_);
  const double largest =
      std::min<double>(INT16_MAX, std::floor(INT32_MAX / kLargestByte / static_cast<double>(point.size())));
  std::vector<std::int16_t> words(padded(point.size()));
  const Rounding ours = round_into(std::span(words), point, largest);
  const double factor = is_l2 ? 2 : 1;
  const double magnitude =
      is_l2 ? base + std::numeric_limits<float>::min() : 1 + (ours.length * length_of(mean_));

  std::vector<std::int32_t> products(rows.size());
  dot_products(words, bytes_, rows, products);
  for (std::size_t at = 0; at < rows.size(); ++at) {
    const auto [step, lost, length] = roundings_[rows[at]];
    const double own = (is_l2 ? length : 0) * length;
    const double middle = base + own - (factor * ours.step * step * products[at]);
    const double margin = (factor * ((ours.length * lost) + (ours.lost * (length + lost)))) +
                          (kSlack * (magnitude + own + (factor * ours.length * length)));
    bounds[at] = {middle - margin, middle + margin};
  }
}

}  // namespace csqld
