#include "config/statistics/xor_filter.hpp"

#include <bit>
#include <stdexcept>

#include "parser/values/value.hpp"

namespace csqld {
namespace {

constexpr unsigned kFingerprintMask = 0xFFFU;
// Two slots in each of the filter's three blocks.
constexpr std::size_t kUnitSlots = 6;
constexpr std::size_t kUnitBytes = 9;

}  // namespace

XorFilter::XorFilter(const std::vector<std::uint64_t>& hashes) {
  constexpr std::uint64_t kSeedsPerSize = 16;
  const std::size_t units = (hashes.size() * 123 / 100 / kUnitSlots) + 2;
  for (;; ++seed_) {
    bytes_.assign((units + (seed_ / kSeedsPerSize * (1 + (units / 100)))) * kUnitBytes, 0);
    if (try_to_fill(hashes)) {
      return;
    }
  }
}

XorFilter::XorFilter(std::uint64_t seed, std::vector<std::uint8_t> bytes)
    : seed_(seed), bytes_(std::move(bytes)) {
  if (bytes_.empty() || bytes_.size() % kUnitBytes != 0) {
    throw std::runtime_error("an equality filter has an impossible size");
  }
}

std::array<std::size_t, 3> XorFilter::slots_of(std::uint64_t mixed) const {
  const std::size_t block = slot_count() / 3;
  const auto within_block = [&](int turn) { return ((std::rotl(mixed, turn) & 0xFFFFFFFFU) * block) >> 32U; };
  return {within_block(0), block + within_block(21), (2 * block) + within_block(42)};
}

unsigned XorFilter::read_slot(std::size_t slot) const {
  const std::size_t at = slot * 3 / 2;
  const unsigned pair = bytes_[at] | (unsigned{bytes_[at + 1]} << 8U);
  return (pair >> (slot % 2 * 4)) & kFingerprintMask;
}

unsigned XorFilter::mismatch(std::uint64_t mixed) const {
  auto sum = static_cast<unsigned>(mixed ^ (mixed >> 32U)) & kFingerprintMask;
  for (const std::size_t slot : slots_of(mixed)) {
    sum ^= read_slot(slot);
  }
  return sum;
}

bool XorFilter::may_contain(std::uint64_t hash) const {
  return mismatch(mix_hashes(seed_, hash)) == 0;
}

bool XorFilter::try_to_fill(const std::vector<std::uint64_t>& hashes) {
  std::vector<std::uint32_t> users(slot_count());
  std::vector<std::uint64_t> xor_of_users(slot_count());
  for (const std::uint64_t hash : hashes) {
    const std::uint64_t mixed = mix_hashes(seed_, hash);
    for (const std::size_t slot : slots_of(mixed)) {
      ++users[slot];
      xor_of_users[slot] ^= mixed;
    }
  }

  // Peel off each hash that has a slot to itself, which may leave other slots with one user.
  std::vector<std::size_t> peeled;
  std::vector<std::size_t> to_visit;
  for (std::size_t start = 0; start < users.size(); ++start) {
    to_visit.push_back(start);
    while (!to_visit.empty()) {
      const std::size_t own = to_visit.back();
      to_visit.pop_back();
      if (users[own] != 1) {
        continue;
      }
      peeled.push_back(own);
      for (const std::size_t slot : slots_of(xor_of_users[own])) {
        --users[slot];
        if (slot != own) {
          xor_of_users[slot] ^= xor_of_users[own];
          to_visit.push_back(slot);
        }
      }
    }
  }
  if (peeled.size() != hashes.size()) {
    return false;
  }

  for (std::size_t i = peeled.size(); i-- > 0;) {
    const std::size_t slot = peeled[i];
    const unsigned bits = mismatch(xor_of_users[slot]) << (slot % 2 * 4);
    bytes_[slot * 3 / 2] |= static_cast<std::uint8_t>(bits);
    bytes_[(slot * 3 / 2) + 1] |= static_cast<std::uint8_t>(bits >> 8U);
  }
  return true;
}

}  // namespace csqld
