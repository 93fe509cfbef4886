#include <fmt/core.h>

#include "config/statistics/statistics_builder.hpp"
#include "tests/support/checks.hpp"

namespace csqld::testing {
namespace {

Statistics statistics_of_key(const std::vector<Value>& values) {
  Rows rows(values.size());
  for (std::size_t i = 0; i < values.size(); ++i) {
    rows[i].id = std::to_string(i);
    rows[i].metadata = Metadata({{"k", values[i]}});
  }
  StatisticsBuilder builder;
  builder.add(rows);
  return builder.finish();
}

TEST_CASE("an equality filter is small, holds all that was put in, and little else") {
  for (const std::uint64_t count : {1U, 257U, 20'000U}) {
    std::vector<std::uint64_t> hashes;
    for (std::uint64_t i = 0; i < count; ++i) {
      hashes.push_back(mix_hashes(1, i));
    }
    const XorFilter filter(hashes);
    CHECK(std::ranges::all_of(hashes, [&](std::uint64_t hash) { return filter.may_contain(hash); }));
    CHECK(filter.bytes().size() <= std::max<std::size_t>(2 * count, 32));
    int false_positives = 0;
    for (std::uint64_t i = 0; i < 20'000; ++i) {
      false_positives += filter.may_contain(mix_hashes(2, i)) ? 1 : 0;
    }
    CHECK(false_positives < 40);
  }
}

TEST_CASE("the range filter sees the wide gaps among many values") {
  std::vector<Value> values;
  for (int i = 0; i < 4000; ++i) {
    const int scattered = i * 2477 % 4000;
    values.emplace_back(scattered < 2000 ? scattered : 1'000'000 + scattered);
    values.emplace_back(fmt::format("{}-{:04}", scattered < 2000 ? 2019 : 2024, scattered));
  }
  const Statistics statistics = statistics_of_key(values);
  const KeyStatistics& key = statistics.keys.at("k");
  CHECK(std::ranges::all_of(values, [&](const Value& value) { return key.scalars.may_contain(value); }));
  CHECK_FALSE(key.possible.intersects(ValueSet::of_range({Kind::Number, Bound{2000}, Bound{1'001'999}})));
  CHECK_FALSE(key.possible.intersects(ValueSet::with_prefix("2021")));
  CHECK_FALSE(key.possible.has_absent());
  CHECK(key.scalars.histogram.front().value == 0);
  CHECK(key.scalars.histogram.back().value == "2024-3999");
  CHECK(key.scalars.estimate_rows(ValueSet::of_kind(Kind::Number)) == Approx(4000).epsilon(0.2));
}

TEST_CASE("a statistics file that is changed in any byte, or cut short, is refused") {
  const std::string bytes = encode_statistics(statistics_of_key({1, "a", true, Value(Value::Array{2})}));
  CHECK(encode_statistics(decode_statistics(bytes)) == bytes);
  for (std::size_t at = 0; at < bytes.size(); ++at) {
    std::string damaged = bytes;
    damaged[at] = static_cast<char>(damaged[at] ^ 1);
    REQUIRE_THROWS(decode_statistics(damaged));
    REQUIRE_THROWS(decode_statistics(bytes.substr(0, at)));
  }
}

}  // namespace
}  // namespace csqld::testing
