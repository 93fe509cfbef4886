#pragma once

#include <cstdint>
#include <span>

namespace csqld {

// Vectors are padded with zeros to a multiple of this.
inline constexpr std::size_t kVectorBlock = 32;

// The product of `query` with each of these rows of `matrix`, by the widest instructions that this processor
// has. The caller keeps the sums within 32 bits.
void dot_products(std::span<const std::int16_t> query, std::span<const std::int8_t> matrix,
                  std::span<const std::uint32_t> rows, std::span<std::int32_t> products);

}  // namespace csqld
