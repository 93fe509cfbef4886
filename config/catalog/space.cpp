#include "config/catalog/space.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <functional>
#include <numeric>

#include "parser/base/text.hpp"
#include "parser/syntax/literals.hpp"

namespace csqld {
namespace {

constexpr std::array<std::string_view, 3> kSpaceNames = {"cosine", "l2", "ip"};

double dot(std::span<const float> a, std::span<const float> b) {
  return std::transform_reduce(a.begin(), a.end(), b.begin(), 0.0, std::plus(), std::multiplies<double>());
}

}  // namespace

std::string_view name_of(Space space) {
  return kSpaceNames.at(static_cast<std::size_t>(space));
}

std::optional<Space> space_named(std::string_view name) {
  return enum_named<Space>(kSpaceNames, name);
}

double cosine_between(std::span<const float> a, std::span<const float> b) {
  const double lengths = std::sqrt(dot(a, a) * dot(b, b));
  return lengths == 0 ? 0 : dot(a, b) / lengths;
}

double distance_between(Space space, std::span<const float> a, std::span<const float> b) {
  if (space == Space::L2) {
    return std::transform_reduce(a.begin(), a.end(), b.begin(), 0.0, std::plus(),
                                 [](double x, double y) { return (x - y) * (x - y); });
  }
  return 1 - (space == Space::Cosine ? cosine_between(a, b) : dot(a, b));
}

double at_float_precision(double distance) {
  if (const auto narrow = to_vector_element(distance)) {
    std::array<char, 32> digits{};
    std::from_chars(digits.begin(), std::to_chars(digits.begin(), digits.end(), *narrow).ptr, distance);
  }
  return distance;
}

}  // namespace csqld
