#pragma once

#include <list>
#include <unordered_map>
#include <utility>

namespace csqld {

// A map that drops its least recently used entry when it is full. Not thread-safe.
template <class Key, class T>
class LruMap {
 public:
  explicit LruMap(std::size_t capacity) : capacity_(capacity) {}

  // Does not count as a use.
  const T* peek(const Key& key) const {
    const auto found = index_.find(key);
    return found == index_.end() ? nullptr : &found->second->second;
  }

  // Adds the entry if it is missing. The capacity must not be zero.
  T& use(const Key& key) {
    if (const auto found = index_.find(key); found != index_.end()) {
      entries_.splice(entries_.begin(), entries_, found->second);
    } else {
      if (entries_.size() >= capacity_) {
        index_.erase(entries_.back().first);
        entries_.pop_back();
      }
      entries_.emplace_front(key, T());
      index_.emplace(key, entries_.begin());
    }
    return entries_.front().second;
  }

 private:
  using Entries = std::list<std::pair<Key, T>>;

  std::size_t capacity_;
  Entries entries_;  // the most recent first
  std::unordered_map<Key, typename Entries::iterator> index_;
};

}  // namespace csqld
