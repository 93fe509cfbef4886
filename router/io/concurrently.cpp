#include "router/io/concurrently.hpp"

#include "parser/base/error.hpp"
#include "router/io/signal.hpp"

namespace csqld {
namespace {

bool is_cancellation(const std::exception_ptr& failure) {
  try {
    std::rethrow_exception(failure);
  } catch (const Error& error) {
    return error.code() == ErrorCode::Cancelled;
  } catch (...) {
    return false;
  }
}

Task<> work_through(std::size_t& next, std::size_t count, const IndexedWork& work) {
  while (next < count) {
    co_await work(next++);
  }
}

}  // namespace

Task<> for_each_concurrently(std::size_t count, std::size_t width, const IndexedWork& work,
                             std::stop_source* on_failure) {
  std::size_t next = 0;
  std::size_t running = std::min(count, width);
  if (running <= 1) {
    co_await work_through(next, count, work);
    co_return;
  }
  const Executor executor = co_await asio::this_coro::executor;
  const Signal all_done(executor);
  std::exception_ptr failure;
  const auto worker_done = [&](const std::exception_ptr& thrown) {
    if (thrown) {
      // The cause may surface after the cancellations that it set off.
      if (!failure || is_cancellation(failure)) {
        failure = thrown;
      }
      next = count;
      if (on_failure != nullptr) {
        on_failure->request_stop();
      }
    }
    if (--running == 0) {
      all_done.fire();
    }
  };
  for (std::size_t workers = running; workers > 0; --workers) {
    spawn(executor, work_through(next, count, work), worker_done);
  }
  co_await all_done.wait();
  if (failure) {
    std::rethrow_exception(failure);
  }
}

Task<> with_cleanup(Task<> work, const std::function<Task<>()>& cleanup) {
  std::exception_ptr failure;
  try {
    co_await std::move(work);
  } catch (...) {
    failure = std::current_exception();
  }
  co_await cleanup();
  if (failure) {
    std::rethrow_exception(failure);
  }
}

}  // namespace csqld
