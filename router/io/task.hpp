#pragma once

#include <chrono>
#include <functional>
#include <stop_token>
#include <utility>

#include <boost/asio/awaitable.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/this_coro.hpp>

// Each event loop has one thread, and a task stays on the loop that started it. So what only one request
// touches needs no lock.
//
// GCC 12 destroys a braced or lambda temporary twice if it stands inside a co_await expression and is not
// trivial. Give such a value a name first.
namespace csqld {

namespace asio = boost::asio;

using Clock = std::chrono::steady_clock;
using Executor = asio::io_context::executor_type;
template <class T = void>
using Task = asio::awaitable<T, Executor>;

class Gate;
struct MemoryAccount;

// What a request may spend, and when to give up. A stop must be requested on the loop of the tasks that wait
// for it.
struct Budget {
  Clock::time_point deadline = Clock::time_point::max();
  std::stop_token stop;
  MemoryAccount* memory = nullptr;
  Gate* workers = nullptr;  // bounds the threads that work for it at once

  static Budget of(Clock::duration time) { return {Clock::now() + time, {}}; }
  Budget at_most(Clock::duration time) const {
    return {std::min(deadline, Clock::now() + time), stop, memory, workers};
  }

  // Throws if the work is cancelled or late.
  void check() const;
};

// Goes to the back of the loop's queue.
Task<> yield_to_loop();

// Starts a task that nobody waits for. `done` gets what it threw, or null.
void spawn(const Executor& executor, Task<> task, std::function<void(std::exception_ptr)> done);

// Runs the loop on this thread until the task ends, and rethrows what it threw.
void run_to_end(asio::io_context& loop, Task<> task);

}  // namespace csqld
