#pragma once

#include <list>
#include <memory>
#include <mutex>
#include <unordered_map>

#include "router/io/signal.hpp"

namespace csqld {

// Lets a bounded number of tasks through at once, in order of arrival. Safe to share between loops.
class Gate {
 public:
  struct Limits {
    std::size_t inside = 1;
    std::size_t inside_per_key = SIZE_MAX;
    std::size_t waiting = SIZE_MAX;
  };

  struct Leave {
    std::uint64_t key = 0;
    void operator()(Gate* gate) const { gate->leave(key); }
  };
  // Holds a place until it is destroyed. The gate must outlive it.
  using Permit = std::unique_ptr<Gate, Leave>;

  Gate() = default;
  explicit Gate(Limits limits) : limits_(limits) {}
  void set_limits(Limits limits);

  // Throws if the budget runs out, or at once if too many are waiting.
  Task<Permit> enter(const Budget& budget, std::uint64_t key = 0);

 private:
  struct Waiter {
    std::uint64_t key;
    Signal signal;
    bool admitted = false;
  };

  bool try_admit(std::uint64_t key);
  void admit_waiters();
  void leave(std::uint64_t key);

  std::mutex mutex_;
  Limits limits_;
  std::size_t inside_ = 0;
  std::unordered_map<std::uint64_t, std::size_t> inside_by_key_;
  std::list<std::shared_ptr<Waiter>> waiters_;
};

// Lets one task through for each name.
class NamedGates {
 public:
  Task<Gate::Permit> enter(std::string_view name, const Budget& budget) {
    return gate_.enter(budget, std::hash<std::string_view>()(name));
  }

 private:
  Gate gate_{{SIZE_MAX, 1, SIZE_MAX}};
};

}  // namespace csqld
