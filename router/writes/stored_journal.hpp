#pragma once

#include "router/upkeep/directory.hpp"
#include "router/writes/journal/journal.hpp"

namespace csqld {

// The journal where the config keeps state: in a folder or in a backend. Where it keeps none, the journal is
// empty and takes nothing.
std::unique_ptr<JournalStore> make_journal_store(const Directory& directory, const std::string& instance);

class SteadyTimekeeper final : public Timekeeper {
 public:
  Clock::time_point now() const override { return Clock::now(); }
  std::chrono::milliseconds since_1970() const override {
    return std::chrono::floor<std::chrono::milliseconds>(std::chrono::system_clock::now().time_since_epoch());
  }
  Task<> sleep(Clock::duration time, const Budget& budget) override { return sleep_for(time, budget); }
};

}  // namespace csqld
