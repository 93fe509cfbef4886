#pragma once

#include <array>
#include <atomic>

#include "parser/values/value.hpp"

namespace csqld::postgres {

// An aggregate takes half as long again if it looks at the kind of a jsonb key in each row. So a key that is
// grouped by is guessed to hold strings, and one that is summed to hold numbers. The reply shows if that was
// wrong, and this remembers it, for one table. Safe to share between loops.
class KindGuesses {
 public:
  // Keys may share a flag, which costs only time.
  std::atomic<bool>& was_wrong(std::string_view key, Kind kind) {
    return flags_.at(hash_bytes(key, static_cast<std::uint64_t>(kind)) % flags_.size());
  }

 private:
  std::array<std::atomic<bool>, 256> flags_{};
};

}  // namespace csqld::postgres
