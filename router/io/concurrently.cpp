#include "router/io/concurrently.hpp"

#include <boost/asio/post.hpp>
#include <boost/asio/thread_pool.hpp>
#include <thread>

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

Task<> offload(const std::function<void()>& work) {
  // More threads than cores, so that a few long jobs leave room for short ones.
  static asio::thread_pool workers(std::size_t{2} * std::max(4U, std::thread::hardware_concurrency()));
  const Signal done(co_await asio::this_coro::executor);
  std::exception_ptr failure;
  asio::post(workers, [&] {
    try {
      work();
    } catch (...) {
      failure = std::current_exception();
    }
    done.fire();
  });
  co_await done.wait();
  if (failure) {
    std::rethrow_exception(failure);
  }
}

Task<> offload_if(bool heavy, const std::function<void()>& work) {
  if (heavy) {
    co_await offload(work);
  } else {
    work();
  }
}

}  // namespace csqld
