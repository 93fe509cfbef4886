#pragma once

#include <atomic>

#include "parser/base/error.hpp"
#include "router/io/gate.hpp"

namespace csqld {

// Other requests hold the memory that this one needs, so it may fit later.
class MemoryExhausted : public Error {
 public:
  explicit MemoryExhausted(std::size_t wanted)
      : Error(ErrorCode::Unavailable, "other requests hold too much memory (limits.max_memory_bytes)"),
        wanted_(wanted) {}

  // By the whole request, so far.
  std::size_t wanted() const { return wanted_; }

 private:
  std::size_t wanted_;
};

// The memory that all requests may hold together. Safe to share between threads.
struct MemoryPool : std::enable_shared_from_this<MemoryPool> {
  std::atomic<std::size_t> limit = SIZE_MAX;
  std::atomic<std::size_t> used = 0;
  // For MemoryWaiter.
  std::atomic<std::size_t> held_by_waiters = 0;
  Gate retries;

  // Whether a request may hold `own` bytes beside those of the others.
  bool has_room(std::size_t own, std::size_t others) const;
};

// One request's part of the pool. Safe to share between threads; it must outlive its charges.
struct MemoryAccount {
  MemoryPool& pool;
  std::size_t state_limit = SIZE_MAX;
  std::atomic<std::size_t> state = 0;
  std::atomic<std::size_t> total = 0;
};

// Counts some memory against an account, if there is one, until it is destroyed.
class MemoryCharge {
 public:
  enum class Use : std::uint8_t {
    State,   // grows with the data: groups, sorted rows, keys. It also counts against max_query_bytes.
    Buffer,  // on its way through: bodies, pages, the unsent result
  };

  // `what` completes "the query needs too much memory for".
  MemoryCharge(MemoryAccount* account, std::string_view what, Use use = Use::State)
      : account_(account), what_(what), use_(use) {}
  MemoryCharge(const MemoryCharge&) = delete;
  MemoryCharge& operator=(const MemoryCharge&) = delete;
  ~MemoryCharge() { record(0); }

  // Past a limit these throw, and count nothing more.
  void add(std::size_t bytes) { set(bytes_ + bytes); }
  void set(std::size_t bytes);
  std::size_t bytes() const { return bytes_; }
  // Keeps these bytes out of the pool for as long as the result lives, which may be longer than the account.
  std::shared_ptr<void> outlive() const;

 private:
  void record(std::size_t bytes) noexcept;

  MemoryAccount* account_;
  std::string_view what_;
  Use use_;
  std::size_t bytes_ = 0;
};

// A request's place among those that found the pool exhausted. They start again one at a time, or they would
// starve each other again.
class MemoryWaiter {
 public:
  MemoryWaiter() = default;
  MemoryWaiter(const MemoryWaiter&) = delete;
  MemoryWaiter& operator=(const MemoryWaiter&) = delete;
  ~MemoryWaiter();

  // Waits until another attempt is due. False if the time ran out, or if the waiters themselves hold so much
  // that waiting is in vain.
  Task<bool> wait(std::size_t wanted, const Budget& budget);

 private:
  MemoryPool* pool_ = nullptr;
  std::size_t held_ = 0;  // what the request keeps between attempts, such as its body
  Gate::Permit turn_;
};

}  // namespace csqld
