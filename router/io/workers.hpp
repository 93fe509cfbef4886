#pragma once

#include <functional>
#include <memory>

#include "router/io/task.hpp"

namespace csqld {

// Work that is estimated to take longer is not done on an event loop.
inline constexpr std::chrono::milliseconds kLongestOnLoop{2};

// Runs long or blocking work on another thread, so that this loop's other requests go on. Work starts within
// a few milliseconds however much is running. At each checkpoint() it shares the cores, and keeps the budget.
Task<> offload(const std::function<void()>& work, const Budget& budget);
Task<> offload(const std::function<void()>& work);

// The same if `heavy`; light work costs less than the hand-over.
Task<> offload_if(bool heavy, const std::function<void()>& work, const Budget& budget);

// Drops the reference on another thread, as freeing a million rows takes long too.
void release_off_loop(std::shared_ptr<void> bulk);

std::size_t usable_cores();

}  // namespace csqld
