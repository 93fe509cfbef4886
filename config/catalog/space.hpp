#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string_view>

namespace csqld {

// How a collection measures distance.
enum class Space : std::uint8_t { Cosine, L2, Ip };

std::string_view name_of(Space space);
std::optional<Space> space_named(std::string_view name);

// The distances are 1 - cos, squared L2, 1 - dot. The vectors have one length.
double distance_between(Space space, std::span<const float> a, std::span<const float> b);
double cosine_between(std::span<const float> a, std::span<const float> b);

// The distance as a store would print it: the shortest decimal that identifies a 32-bit float.
double at_float_precision(double distance);

}  // namespace csqld
