#include "router/io/concurrently.hpp"
#include "router/io/gate.hpp"
#include "tests/support/checks.hpp"

namespace csqld::testing {
namespace {

TEST_CASE("a gate bounds how many are inside, in all and for each key") {
  Gate gate({3, 2, SIZE_MAX});
  std::array<int, 2> inside{};
  int most = 0;
  int most_for_a_key = 0;
  const Budget unlimited;
  const IndexedWork visit = [&](std::size_t i) -> Task<> {
    const std::size_t key = i < 6 ? 0 : 1;
    const Gate::Permit permit = co_await gate.enter(unlimited, key);
    most_for_a_key = std::max(most_for_a_key, ++inside.at(key));
    most = std::max(most, inside[0] + inside[1]);
    co_await sleep_for(std::chrono::milliseconds(20), unlimited);
    --inside.at(key);
  };
  asio::io_context loop;
  run_to_end(loop, for_each_concurrently(9, 9, visit));
  CHECK(most == 3);
  CHECK(most_for_a_key == 2);
}

TEST_CASE("a failure in a fan-out cancels the rest, and is the one reported") {
  std::stop_source stop;
  const Budget budget{Clock::time_point::max(), stop.get_token()};
  std::size_t started = 0;
  const IndexedWork work = [&](std::size_t i) -> Task<> {
    ++started;
    if (i == 2) {
      throw Error(ErrorCode::BackendFailed, "the third");
    }
    co_await sleep_for(std::chrono::minutes(1), budget);
  };
  asio::io_context loop;
  CHECK(message_from([&] { run_to_end(loop, for_each_concurrently(10, 3, work, &stop)); }) == "the third");
  CHECK(started == 3);
}

}  // namespace
}  // namespace csqld::testing
