#include "router/io/signal.hpp"

#include <boost/asio/basic_waitable_timer.hpp>
#include <boost/asio/post.hpp>

#include "router/io/completion.hpp"

namespace csqld {

struct Signal::State {
  explicit State(const Executor& executor) : timer(executor) {}

  Timer timer;
  bool fired = false;
};

Signal::Signal(const Executor& waiter) : state_(std::make_shared<State>(waiter)) {}

void Signal::fire() const {
  asio::post(state_->timer.get_executor(), [state = state_] {
    state->fired = true;
    state->timer.cancel();
  });
}

Task<bool> Signal::wait(Budget budget) const {
  State& state = *state_;
  if (!state.fired && !budget.stop.stop_requested()) {
    const std::stop_callback on_stop(budget.stop, [&] { state.timer.cancel(); });
    boost::system::error_code woken;
    state.timer.expires_at(budget.deadline);
    co_await state.timer.async_wait(into(woken));
  }
  co_return state.fired;
}

Task<> Signal::wait() const {
  const Budget unlimited;
  co_await wait(unlimited);
}

Task<> sleep_for(Clock::duration time, const Budget& budget) {
  const Signal never(co_await asio::this_coro::executor);
  const Budget nap = budget.at_most(time);
  co_await never.wait(nap);
  budget.check();
}

}  // namespace csqld
