#include "router/io/memory.hpp"

#include <fmt/core.h>

namespace csqld {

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
  const bool can_never_fit = account_->total > pool_limit;
  if (!past_query_limit && !can_never_fit && account_->pool.used <= pool_limit) {
    return;
  }
  record(before);
  if (!past_query_limit && !can_never_fit) {
    throw MemoryExhausted();
  }
  throw Error(ErrorCode::LimitExceeded,
              fmt::format("the {} needs more than {} bytes of memory (limits.{}) for {}",
                          past_query_limit ? "query" : "request",
                          past_query_limit ? account_->state_limit : pool_limit,
                          past_query_limit ? "max_query_bytes" : "max_memory_bytes", what_));
}

}  // namespace csqld
