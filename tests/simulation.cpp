// Runs many schedules of the write simulation, without a sanitizer to slow it down.

#include <fmt/core.h>
#include <spdlog/spdlog.h>

#include "tests/support/write_simulation.hpp"

int main(int count, char** arguments) {
  spdlog::set_level(spdlog::level::off);
  const std::uint64_t schedules = count > 1 ? std::strtoull(arguments[1], nullptr, 10) : 0;
  csqld::testing::SimulationReport total;
  for (std::uint64_t seed = 0; seed < schedules && total.fault.empty(); ++seed) {
    total.add(csqld::testing::simulate_writes(seed));
    if (!total.fault.empty()) {
      fmt::print("seed {}: {}\n", seed, total.fault);
    }
  }
  fmt::print("{} writes acknowledged and {} failed, {} reads, {} kills\n", total.writes_acknowledged,
             total.writes_failed, total.reads, total.kills);
  return total.fault.empty() && total.reads > 0 ? 0 : 1;
}
