#pragma once

#include <algorithm>
#include <functional>

namespace csqld {

// Set by whoever runs long work on this thread, for as long as it runs.
inline thread_local const std::function<void()>* on_checkpoint = nullptr;

// Long loops call this about once a millisecond or more often. It may pause so that other work gets the core,
// and throws if the work is late or cancelled. So pure code keeps a deadline without reading a clock.
inline void checkpoint() {
  if (on_checkpoint != nullptr) {
    (*on_checkpoint)();
  }
}

template <class Range, class Less>
void sort_with_checkpoints(Range& range, Less less) {
  constexpr std::size_t kComparisonsApart = 256;
  std::size_t comparisons = 0;
  std::sort(range.begin(), range.end(), [&](const auto& a, const auto& b) {
    if (++comparisons % kComparisonsApart == 0) {
      checkpoint();
    }
    return less(a, b);
  });
}

}  // namespace csqld
