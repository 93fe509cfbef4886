#pragma once

#include "router/upkeep/collection_handle.hpp"
#include "router/upkeep/index_file.hpp"
#include "router/upkeep/statistics_manager.hpp"

namespace csqld {

// Reads a collection whole, and builds its index on the way if it is to have one. An index is a cache, so
// failing to build it fails nothing else.
class IndexingScan {
 public:
  IndexingScan(const CollectionHandle& handle, const StatisticsManager& statistics, const Settings& settings,
               bool wants_index)
      : handle_(handle),
        statistics_(statistics),
        budget_(settings.limits.max_index_bytes),
        wants_index_(wants_index) {}

  // Gives each row once, with its metadata.
  using TakeRows = std::function<Task<>(const Rows&)>;
  Task<> run(const TakeRows& take);
  // Gives them the index, or the reason for there being none.
  void hand_over(Statistics& statistics);

 private:
  Task<> start_index();
  Task<> build(const std::function<void()>& step);
  Task<> read(const TakeRows& take);

  const CollectionHandle& handle_;
  const StatisticsManager& statistics_;
  std::size_t budget_;
  bool wants_index_;
  std::size_t room_ = 0;
  std::optional<IndexBuilder> builder_;
  std::shared_ptr<const CollectionIndex> index_;
  std::string why_unindexed_;
  std::size_t rows_given_ = 0;
};

// Brings an index up to date by reading only the rows that were written, and makes statistics from it.
// Nothing if the collection must be read whole.
Task<std::optional<Statistics>> mend_statistics(const CollectionHandle& handle,
                                                StatisticsManager::Outdated outdated);

}  // namespace csqld
