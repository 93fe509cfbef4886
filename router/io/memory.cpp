#include "router/io/memory.hpp"

#include <fmt/core.h>

namespace csqld {

// Large requests that run together leave a quarter: for small ones, and for what the allocator wastes on
// them.
bool MemoryPool::has_room(std::size_t own, std::size_t others) const {
  const std::size_t all = limit;
  const bool among_large = own > all / 32 && others > all / 8;
  return own + others <= (among_large ? all - (all / 4) : all);
}

void MemoryCharge::record(std::size_t bytes) noexcept {
  // Unsigned sums wrap, so this also takes bytes away.
  const std::size_t change = bytes - std::exchange(bytes_, bytes);
  if (account_ != nullptr && change != 0) {
    account_->state += use_ == Use::State ? change : 0;
    account_->total += change;
    account_->pool.used += change;
  }
}

std::shared_ptr<void> MemoryCharge::outlive() const {
  if (account_ == nullptr) {
    return nullptr;
  }
  account_->pool.used += bytes_;
  return {nullptr,
          [pool = account_->pool.shared_from_this(), bytes = bytes_](void*) { pool->used -= bytes; }};
}

void MemoryCharge::set(std::size_t bytes) {
  const std::size_t before = bytes_;
  record(bytes);
  if (account_ == nullptr || bytes <= before) {
    return;
  }
  const std::size_t pool_limit = account_->pool.limit;
  const bool past_query_limit = use_ == Use::State && account_->state > account_->state_limit;
  const std::size_t wanted = account_->total;
  const bool can_never_fit = wanted > pool_limit;
  const std::size_t others = std::max<std::size_t>(account_->pool.used, wanted) - wanted;
  if (!past_query_limit && account_->pool.has_room(wanted, others)) {
    return;
  }
  record(before);
  if (!past_query_limit && !can_never_fit) {
    throw MemoryExhausted(wanted);
  }
  throw Error(ErrorCode::LimitExceeded,
              fmt::format("the {} needs more than {} bytes of memory (limits.{}) for {}",
                          past_query_limit ? "query" : "request",
                          past_query_limit ? account_->state_limit : pool_limit,
                          past_query_limit ? "max_query_bytes" : "max_memory_bytes", what_));
}

MemoryWaiter::~MemoryWaiter() {
  if (pool_ != nullptr) {
    pool_->held_by_waiters -= held_;
  }
}

Task<bool> MemoryWaiter::wait(std::size_t wanted, const Budget& budget) {
  constexpr std::chrono::milliseconds kPause{200};
  if (pool_ == nullptr) {
    pool_ = &budget.memory->pool;
    held_ = budget.memory->total;
    if (pool_->held_by_waiters.fetch_add(held_) > pool_->limit / 4) {
      co_return false;
    }
  }
  if (!pool_->has_room(wanted, pool_->held_by_waiters - held_)) {
    co_return false;
  }
  try {
    if (turn_) {
      co_await sleep_for(kPause, budget);
    } else {
      turn_ = co_await pool_->retries.enter(budget);
    }
  } catch (const Error&) {
    co_return false;
  }
  co_return true;
}

}  // namespace csqld
