#include <random>

#include "config/statistics/index/collection_index.hpp"
#include "tests/support/checks.hpp"

namespace csqld::testing {
namespace {

TEST_CASE("a row's distance lies within the bounds that its bytes give") {
  const Space space = GENERATE(Space::Cosine, Space::L2, Space::Ip);
  const std::size_t dimension = GENERATE(1U, 3U, 33U, 1536U);
  const auto [scale, shift] = GENERATE(table<float, float>({{1, 0}, {1e-20F, 0}, {1e30F, 0}, {0.01F, 100}}));
  CAPTURE(name_of(space), dimension, scale, shift);
  std::mt19937 random(dimension);
  const auto draw = [&, spread = scale, centre = shift] {
    Vector vector(dimension);
    // Some are zero, some all alike, and some have one large number.
    const unsigned shape = random() % 8;
    std::ranges::generate(vector, [&] {
      return shape < 2 ? spread * static_cast<float>(shape)
                       : centre + (spread * std::normal_distribution<float>()(random));
    });
    vector.front() *= shape == 2 ? 100 : 1;
    return vector;
  };
  Rows rows(30);
  for (Row& row : rows) {
    row.embedding = draw();
  }
  CollectionIndex index{.space = space};
  index.add_patch(rows);
  std::vector<DistanceBounds> bounds;
  std::size_t outside = 0;
  for (int round = 0; round < 6; ++round) {
    const Vector query = round == 0 ? rows.front().embedding : draw();
    index.parts.front().segment->vectors().bound(query, index.parts.front().rows(), bounds);
    for (std::size_t at = 0; at < rows.size(); ++at) {
      const double distance = at_float_precision(distance_between(space, query, rows[at].embedding));
      outside += bounds[at].least <= distance && distance <= bounds[at].most ? 0 : 1;
    }
  }
  CHECK(outside == 0);
}

TEST_CASE("an index gives back each small value as it was") {
  Rows rows(2);
  rows[0].id = "a";
  rows[0].metadata = Metadata({{"int", INT64_MIN},
                               {"real", 1.0},
                               {"text", std::string("a\0b", 3)},
                               {"empty", ""},
                               {"flag", false},
                               {"list", Value(Value::Array{"x", std::string(130, 'y')})}});
  rows[1].metadata = Metadata({{"real", 1}, {"long", std::string(500, 'z')}});
  CollectionIndex index;
  index.add_patch(rows);
  const Segment& segment = *index.parts.front().segment;
  CHECK(segment.row(0, std::nullopt, {}).metadata.to_json() == rows[0].metadata.to_json());
  CHECK(segment.row(1, std::nullopt, {}).metadata["real"].is_integer());
  CHECK(index.lacks(Column::key("long")) == Column::key("long"));
  CHECK_FALSE(index.lacks(Column::key("in_no_row")));
}

}  // namespace
}  // namespace csqld::testing
