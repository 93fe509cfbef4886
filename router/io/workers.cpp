#include "router/io/workers.hpp"

#include <sched.h>

#include <boost/asio/executor_work_guard.hpp>
#include <boost/asio/post.hpp>
#include <thread>

#include "parser/base/checkpoint.hpp"
#include "router/io/gate.hpp"

// Null in a build without mimalloc.
extern "C" [[gnu::weak]] void mi_collect(bool force) noexcept;

namespace csqld {
namespace {

constexpr std::chrono::milliseconds kTimeSlice{5};

// What this thread allocated and another has freed is of no use to a third until it is returned.
void return_freed_memory() {
  if (mi_collect != nullptr) {
    mi_collect(true);
  }
}

// A queue whose threads come as it backs up, and go when they have been idle for a while.
class WorkerPool : public std::enable_shared_from_this<WorkerPool> {
 public:
  static WorkerPool& instance() {
    static const auto kPool = std::make_shared<WorkerPool>();
    return *kPool;
  }

  void submit(std::function<void()> job) {
    asio::post(queue_, std::move(job));
    add_thread(usable_cores());
  }

  void add_thread(std::size_t most = 512) {
    if (threads_ >= most) {
      return;
    }
    try {
      ++threads_;
      std::thread([self = shared_from_this()] {
        self->work_until_idle();
        --self->threads_;
      }).detach();
    } catch (const std::system_error&) {
      // The job waits for a thread that there is.
      --threads_;
    }
  }

 private:
  void work_until_idle() {
    constexpr std::chrono::seconds kLongestPause{4};
    constexpr Clock::duration kFirstPause = 2 * kTimeSlice;
    // Returning memory takes a millisecond or more, so it is done ever more seldom.
    for (Clock::duration pause = kFirstPause; pause < kLongestPause;) {
      if (queue_.run_one_for(pause) > 0) {
        pause = kFirstPause;
      } else {
        return_freed_memory();
        pause *= 2;
      }
    }
  }

  asio::io_context queue_;
  asio::executor_work_guard<Executor> keep_running_{queue_.get_executor()};
  std::atomic<std::size_t> threads_ = 0;
};

// While it lives, checkpoints on this thread keep the budget. After each slice the job rests for as long as
// the other long jobs need for theirs, so that about one runs for each core, and loops and short jobs find
// one.
class TimeSlices {
 public:
  explicit TimeSlices(const Budget& budget) : budget_(budget) { on_checkpoint = &reach_; }
  TimeSlices(const TimeSlices&) = delete;
  TimeSlices& operator=(const TimeSlices&) = delete;
  ~TimeSlices() {
    on_checkpoint = nullptr;
    long_jobs -= is_long_ ? 1 : 0;
  }

 private:
  static inline std::atomic<Clock::rep> long_jobs = 0;

  void rest_if_due() {
    const auto now = Clock::now();
    if (now < slice_end_) {
      return;
    }
    long_jobs += std::exchange(is_long_, true) ? 0 : 1;
    const auto cores = static_cast<Clock::rep>(usable_cores());
    const Clock::duration rest = Clock::duration(kTimeSlice) * (long_jobs - cores) / cores;
    if (rest > Clock::duration::zero()) {
      return_freed_memory();
    }
    std::this_thread::sleep_for(std::min(rest, budget_.deadline - now));
    budget_.check();
    slice_end_ = Clock::now() + kTimeSlice;
  }

  const Budget& budget_;
  Clock::time_point slice_end_ = Clock::now() + kTimeSlice;
  bool is_long_ = false;
  std::function<void()> reach_ = [this] { rest_if_due(); };
};

}  // namespace

std::size_t usable_cores() {
  static const std::size_t kCores = [] {
    cpu_set_t cores;
    return sched_getaffinity(0, sizeof(cores), &cores) == 0 ? static_cast<std::size_t>(CPU_COUNT(&cores)) : 1;
  }();
  return kCores;
}

Task<> offload(const std::function<void()>& work, const Budget& budget) {
  Gate::Permit permit;
  if (budget.workers != nullptr) {
    permit = co_await budget.workers->enter(budget);
  }
  budget.check();
  const Signal done(co_await asio::this_coro::executor);
  std::atomic<bool> started = false;
  std::exception_ptr failure;
  WorkerPool::instance().submit([&] {
    started = true;
    try {
      const TimeSlices slices(budget);
      work();
    } catch (...) {
      failure = std::current_exception();
    }
    done.fire();
  });
  for (bool ended = false; !ended;) {
    const Budget patience = started ? Budget() : Budget::of(2 * kTimeSlice);
    ended = co_await done.wait(patience);
    if (!started) {
      WorkerPool::instance().add_thread();
    }
  }
  if (failure) {
    std::rethrow_exception(failure);
  }
}

Task<> offload(const std::function<void()>& work) {
  const Budget unlimited;
  co_await offload(work, unlimited);
}

Task<> offload_if(bool heavy, const std::function<void()>& work, const Budget& budget) {
  if (heavy) {
    co_await offload(work, budget);
  } else {
    work();
  }
}

void release_off_loop(std::shared_ptr<void> bulk) {
  WorkerPool::instance().submit([held = std::move(bulk)] {});
}

}  // namespace csqld
