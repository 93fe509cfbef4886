#pragma once

#include "tests/support/simulated_world.hpp"

namespace csqld::testing {

struct SimulationReport {
  std::string fault;  // the first promise that was broken, if any was
  std::size_t writes_acknowledged = 0;
  std::size_t writes_failed = 0;
  std::size_t reads = 0;
  std::size_t kills = 0;

  void add(const SimulationReport& other) {
    fault = fault.empty() ? other.fault : fault;
    writes_acknowledged += other.writes_acknowledged;
    writes_failed += other.writes_failed;
    reads += other.reads;
    kills += other.kills;
  }
};

// Runs the daemon's own write protocol on one to three replicas that write, rebuild, read, die and start
// again, and then lets the world calm down.
SimulationReport simulate_writes(std::uint64_t seed, Flaw flaw = Flaw::None);

}  // namespace csqld::testing
