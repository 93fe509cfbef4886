#pragma once

#include <array>
#include <cstdint>
#include <vector>

namespace csqld {

// A set of hashes that may wrongly say yes, one time in 4,096, and never wrongly says no.
// It takes about 1.85 bytes for each: Graf and Lemire's xor filter, with 12-bit fingerprints.
class XorFilter {
 public:
  // The hashes must all differ.
  explicit XorFilter(const std::vector<std::uint64_t>& hashes);
  // From stored parts. Throws if they cannot be a filter's.
  XorFilter(std::uint64_t seed, std::vector<std::uint8_t> bytes);

  bool may_contain(std::uint64_t hash) const;

  std::uint64_t seed() const { return seed_; }
  const std::vector<std::uint8_t>& bytes() const { return bytes_; }

 private:
  std::size_t slot_count() const { return bytes_.size() / 3 * 2; }
  std::array<std::size_t, 3> slots_of(std::uint64_t mixed) const;
  unsigned read_slot(std::size_t slot) const;
  // Zero when the hash's three slots add up to its fingerprint.
  unsigned mismatch(std::uint64_t mixed) const;
  bool try_to_fill(const std::vector<std::uint64_t>& hashes);

  std::uint64_t seed_ = 0;
  std::vector<std::uint8_t> bytes_;  // two slots in three bytes
};

}  // namespace csqld
