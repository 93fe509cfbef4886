#include "planner/cost/pass_rates.hpp"

namespace csqld {
namespace {

constexpr std::size_t kUsesRemembered = 200;
constexpr std::size_t kMostCollectionsRemembered = 256;

std::uint64_t filter_key(const Route& route) {
  return hash_bytes(route.table->name(), route.predicate.hash() + route.table->fingerprint);
}

std::uint64_t shape_key(const Route& route) {
  std::uint64_t shape = 0;
  route.predicate.for_each_leaf([&](const Leaf& leaf) {
    const ValueSet values = leaf.envelope();
    shape += mix_hashes(leaf.column.hash(), (values.is_finite() ? 1U : 0U) + (values.has_absent() ? 2U : 0U));
  });
  return hash_bytes(route.table->name(), shape + route.table->fingerprint);
}

// Older rows fade as newer ones come.
void blend(Tally& tally, const Tally& seen) {
  constexpr double kRowsRemembered = 200;
  tally.add(seen);
  if (tally.tested > kRowsRemembered) {
    tally = {kRowsRemembered, tally.passed * kRowsRemembered / tally.tested};
  }
}

}  // namespace

std::optional<double> Tally::rate() const {
  constexpr double kEnoughRows = 8;
  return tested < kEnoughRows ? std::nullopt : std::optional(passed / tested);
}

Observation PassRates::peek(const Route& route) const {
  const std::scoped_lock lock(mutex_);
  const Entry* entry = filters_.peek(filter_key(route));
  if (entry == nullptr) {
    entry = shapes_.peek(shape_key(route));
  }
  return entry == nullptr || entry->uses_since_seen >= kUsesRemembered ? Observation() : entry->seen;
}

Observation PassRates::use(const Route& route) {
  Observation known = peek(route);
  const std::scoped_lock lock(mutex_);
  ++filters_.use(filter_key(route)).uses_since_seen;
  ++shapes_.use(shape_key(route)).uses_since_seen;
  return known;
}

void PassRates::record(const Route& route, const Observation& seen) {
  const std::scoped_lock lock(mutex_);
  Entry& filter = filters_.use(filter_key(route));
  const auto update = [&](Entry& entry) {
    if (std::exchange(entry.uses_since_seen, 0) > kUsesRemembered) {
      entry.seen = {};
    }
    blend(entry.seen.overall, seen.overall);
  };
  update(filter);
  if (seen.overall.tested > 0) {
    update(shapes_.use(shape_key(route)));
  }
  for (const auto& [position, few] : seen.has_few) {
    if (filter.seen.has_few.size() < kMostCollectionsRemembered || filter.seen.has_few.contains(position)) {
      filter.seen.has_few[position] = few;
    }
  }
  auto& collections = filter.seen.by_collection;
  for (const auto& [position, tally] : seen.by_collection) {
    if (collections.size() < kMostCollectionsRemembered || collections.contains(position)) {
      blend(collections[position], tally);
    }
  }
}

}  // namespace csqld
