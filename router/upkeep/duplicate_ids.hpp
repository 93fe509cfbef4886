#pragma once

#include <boost/unordered/unordered_flat_set.hpp>
#include <set>
#include <string>

#include "parser/base/text.hpp"
#include "parser/values/row.hpp"

namespace csqld {

// Finds the ids that come more than once, in bounded memory: past some millions it remembers no new ones.
class DuplicateIds {
 public:
  void see(const std::string& id) {
    constexpr std::size_t kMostRemembered = 7'000'000;
    const std::uint64_t hash = hash_bytes(id);
    if (seen_.contains(hash)) {
      note(id);
    } else if (seen_.size() < kMostRemembered) {
      seen_.insert(hash);
    }
  }
  // For one that is known to be there twice.
  void note(const std::string& id) {
    constexpr std::size_t kMostNamed = 8;
    if (!excused_.contains(hash_bytes(id)) && repeated_.insert(hash_bytes(id)).second &&
        named_.size() < kMostNamed) {
      named_.insert(id);
    }
  }
  // For one whose row has moved, and so may be met twice.
  void excuse(const std::string& id) {
    excused_.insert(hash_bytes(id));
    repeated_.erase(hash_bytes(id));
    named_.erase(id);
  }

  std::size_t count() const { return repeated_.size(); }
  // Such as "2 ids ('a', 'b')".
  std::string describe() const {
    std::vector<std::string> shown;
    for (const std::string& id : named_) {
      shown.push_back(shown_id(id));
    }
    return std::to_string(count()) + (count() == 1 ? " id (" : " ids (") + join(shown, ", ") +
           (count() > shown.size() ? " and others)" : ")");
  }

 private:
  boost::unordered_flat_set<std::uint64_t> seen_;
  boost::unordered_flat_set<std::uint64_t> repeated_;
  boost::unordered_flat_set<std::uint64_t> excused_;
  std::set<std::string> named_;
};

}  // namespace csqld
