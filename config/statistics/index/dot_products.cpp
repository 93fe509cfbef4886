#include "config/statistics/index/dot_products.hpp"

#include <algorithm>
#include <array>

// Highway compiles this file once for each instruction set.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "config/statistics/index/dot_products.cpp"
#include <hwy/foreach_target.h>
// It must come after that.
#include <hwy/cache_control.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace csqld::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

// Four rows at a time share the loads of the query, and their sums do not wait for each other.
void multiply_rows(std::span<const std::int16_t> query, std::span<const std::int8_t> matrix,
                   std::span<const std::uint32_t> rows, std::span<std::int32_t> products) {
  constexpr std::size_t kRowsAtOnce = 4;
  constexpr std::size_t kRowsAhead = 12;
  constexpr std::size_t kCacheLine = 64;
  const hn::CappedTag<std::int16_t, kVectorBlock> words;
  const hn::Rebind<std::int8_t, decltype(words)> bytes;
#if HWY_TARGET == HWY_SCALAR
  const hn::Rebind<std::int32_t, decltype(words)> sums;
#else
  const hn::RepartitionToWide<decltype(words)> sums;
#endif
  const std::size_t width = query.size();
  const std::size_t last = rows.size() - 1;
  for (std::size_t at = 0; at < rows.size(); at += kRowsAtOnce) {
    std::array<const std::int8_t*, kRowsAtOnce> row{};
    for (std::size_t n = 0; n < kRowsAtOnce; ++n) {
      row[n] = matrix.data() + (rows[std::min(at + n, last)] * width);
      // The processor does not foresee rows that a filter has picked, nor fetch across pages.
      const std::int8_t* later = matrix.data() + (rows[std::min(at + n + kRowsAhead, last)] * width);
      for (std::size_t line = 0; line < width; line += kCacheLine) {
        hwy::Prefetch(later + line);
      }
    }
    // Vectors of a size that is known only at run time cannot be in an array.
    auto a = hn::Zero(sums), b = a, c = a, d = a, a_odd = a, b_odd = a, c_odd = a, d_odd = a;
    for (std::size_t i = 0; i < width; i += hn::Lanes(words)) {
      const auto sought = hn::LoadU(words, query.data() + i);
      a = hn::ReorderWidenMulAccumulate(sums, hn::PromoteTo(words, hn::LoadU(bytes, row[0] + i)), sought, a,
                                        a_odd);
      b = hn::ReorderWidenMulAccumulate(sums, hn::PromoteTo(words, hn::LoadU(bytes, row[1] + i)), sought, b,
                                        b_odd);
      c = hn::ReorderWidenMulAccumulate(sums, hn::PromoteTo(words, hn::LoadU(bytes, row[2] + i)), sought, c,
                                        c_odd);
      d = hn::ReorderWidenMulAccumulate(sums, hn::PromoteTo(words, hn::LoadU(bytes, row[3] + i)), sought, d,
                                        d_odd);
    }
    products[at] = hn::GetLane(hn::SumOfLanes(sums, hn::Add(a, a_odd)));
    products[std::min(at + 1, last)] = hn::GetLane(hn::SumOfLanes(sums, hn::Add(b, b_odd)));
    products[std::min(at + 2, last)] = hn::GetLane(hn::SumOfLanes(sums, hn::Add(c, c_odd)));
    products[std::min(at + 3, last)] = hn::GetLane(hn::SumOfLanes(sums, hn::Add(d, d_odd)));
  }
}

}  // namespace csqld::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace csqld {

HWY_EXPORT(multiply_rows);

void dot_products(std::span<const std::int16_t> query, std::span<const std::int8_t> matrix,
                  std::span<const std::uint32_t> rows, std::span<std::int32_t> products) {
  HWY_DYNAMIC_DISPATCH(multiply_rows)(query, matrix, rows, products);
}

}  // namespace csqld
#endif
