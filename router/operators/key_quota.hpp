#pragma once

#include <optional>
#include <unordered_map>

#include "planner/binding/query.hpp"

namespace csqld {

// LIMIT n BY key, over rows that come in order. With no limit it admits every row.
class KeyQuota {
 public:
  explicit KeyQuota(const std::optional<LimitBy>& limit) : limit_(limit ? &*limit : nullptr) {}

  bool admit(const Row& row) {
    if (limit_ == nullptr) {
      return true;
    }
    Value key = row.get(limit_->key);
    // An expression can give far more than the rows hold, and whoever counts them would not know in time.
    if (limit_->key.expression && bytes_ > limit_->key.expression->most_bytes) {
      throw Error(ErrorCode::LimitExceeded,
                  "the keys of LIMIT BY take more than an eighth of limits.max_query_bytes");
    }
    const auto [entry, first] = taken_.try_emplace(std::move(key), 0);
    bytes_ += first ? entry->first.bytes() + kBytesPerEntry : 0;
    return entry->second++ < limit_->count;
  }

  // Whether the row would not be admitted.
  bool is_full(const Row& row) const {
    const auto found = limit_ == nullptr ? taken_.end() : taken_.find(row.get(limit_->key));
    return found != taken_.end() && found->second >= limit_->count;
  }

  std::size_t weight() const { return limit_ == nullptr ? 0 : limit_->key.weight(); }
  std::size_t bytes() const { return bytes_; }

 private:
  static constexpr std::size_t kBytesPerEntry = 40;

  const LimitBy* limit_;
  std::unordered_map<Value, std::size_t, ValueHash> taken_;
  std::size_t bytes_ = 0;
};

}  // namespace csqld
