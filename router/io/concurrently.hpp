#pragma once

#include "router/io/task.hpp"

namespace csqld {

using IndexedWork = std::function<Task<>(std::size_t)>;

// Runs work(0) to work(count - 1) on this loop, at most `width` at a time. At the first failure it starts no
// more, requests a stop from `on_failure` if given, waits for those that are running, and rethrows.
Task<> for_each_concurrently(std::size_t count, std::size_t width, const IndexedWork& work,
                             std::stop_source* on_failure = nullptr);

// Runs `cleanup` after `work` however that ends, then rethrows what `work` threw.
Task<> with_cleanup(Task<> work, const std::function<Task<>()>& cleanup);

}  // namespace csqld
