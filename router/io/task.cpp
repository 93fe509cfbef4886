#include "router/io/task.hpp"

#include <boost/asio/co_spawn.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/use_awaitable.hpp>

#include "parser/base/error.hpp"

namespace csqld {

void Budget::check() const {
  if (stop.stop_requested()) {
    throw Error(ErrorCode::Cancelled, "the request was cancelled");
  }
  if (Clock::now() >= deadline) {
    throw Error(ErrorCode::DeadlineExceeded, "the deadline passed");
  }
}

Task<> yield_to_loop() {
  const Executor executor = co_await asio::this_coro::executor;
  co_await asio::post(executor, asio::use_awaitable_t<Executor>());
}

void spawn(const Executor& executor, Task<> task, std::function<void(std::exception_ptr)> done) {
  asio::co_spawn(executor, std::move(task), std::move(done));
}

void run_to_end(asio::io_context& loop, Task<> task) {
  bool ended = false;
  std::exception_ptr failure;
  spawn(loop.get_executor(), std::move(task), [&](std::exception_ptr thrown) {
    ended = true;
    failure = std::move(thrown);
  });
  loop.restart();
  while (!ended && loop.run_one() > 0) {
  }
  if (failure) {
    std::rethrow_exception(failure);
  }
}

}  // namespace csqld
