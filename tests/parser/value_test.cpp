#include <limits>

#include "parser/values/value_set.hpp"
#include "tests/support/checks.hpp"
#include "tests/support/oracle.hpp"

namespace csqld::testing {
namespace {

std::vector<Value> values_of_every_kind() {
  std::vector<Value> values = {Value(), Value(Value::Array{1}), Value(Value::Array{1, "a"})};
  for (const char* key : {"mixed", "edge", "color"}) {
    values.insert(values.end(), Generator::values_of(key).begin(), Generator::values_of(key).end());
  }
  return values;
}

TEST_CASE("values order as a naive comparison does, and equal ones hash alike") {
  for (const Value& a : values_of_every_kind()) {
    for (const Value& b : values_of_every_kind()) {
      CAPTURE(a, b);
      REQUIRE((a < b) == (naive_compare(a, b) < 0));
      REQUIRE((a == b) == (naive_compare(a, b) == 0));
      REQUIRE((a == b) == (a.hash() == b.hash()));
    }
  }
}

TEST_CASE("JSON keeps integers exact, floats apart from them, and text as text") {
  CHECK(to_json(std::numeric_limits<std::int64_t>::max()) == "9223372036854775807");
  CHECK(to_json(1.0) == "1.0");
  CHECK(to_json(1e300) == "1e+300");
  CHECK(to_json("a\"\\\n\x1b\u009b é") == R"("a\"\\\n\u001b\u009b é")");
  CHECK(to_json("a\xFF") == "\"a\uFFFD\"");
  CHECK(to_sql("it's") == "'it''s'");
}

TEST_CASE("the empty string is a point of its own beside the largest numbers") {
  CHECK((ValueSet::of_kind(Kind::Number) | ValueSet::of_one("")).points() == std::vector<Value>{""});
}

TEST_CASE("sets of values obey the algebra of sets") {
  const std::vector<Value> values = values_of_every_kind();
  Generator generator(1);
  std::vector<ValueSet> sets = {ValueSet(), ValueSet::of_kind(Kind::Array), ValueSet::of_kind(Kind::Absent),
                                ValueSet::with_prefix("r")};
  for (const Value& value : values) {
    if (value.is_scalar()) {
      sets.insert(sets.end(), {ValueSet::of_one(value), ValueSet::up_to(value), ValueSet::from(value)});
    }
  }
  for (int round = 0; round < 600; ++round) {
    const std::array<ValueSet, 3> parts = {generator.pick(sets), generator.pick(sets).complement(),
                                           generator.pick(sets)};
    const auto& [a, b, c] = parts;
    const ValueSet any = ValueSet::unite(parts);
    const ValueSet all = ValueSet::intersect(parts);
    REQUIRE(any == (a | b | c));
    REQUIRE(all == (a & b & c));
    REQUIRE(a.intersects(b) == !(a & b).empty());
    REQUIRE(any.has_absent() == any.contains(Value()));
    REQUIRE(all.is_finite() == ((ValueSet::of(all.points()) | ValueSet::of_kind(Kind::Absent)) ==
                                (all | ValueSet::of_kind(Kind::Absent))));
    REQUIRE(std::ranges::all_of(values, [&](const Value& value) {
      const auto holders =
          std::ranges::count_if(parts, [&](const ValueSet& set) { return set.contains(value); });
      return any.contains(value) == (holders > 0) && all.contains(value) == (holders == 3);
    }));
    sets.insert(sets.end(), {a | c, a & b});
  }
}

}  // namespace
}  // namespace csqld::testing
