#include "router/upkeep/index_reading.hpp"

#include <spdlog/spdlog.h>

#include "config/statistics/statistics_builder.hpp"
#include "router/io/workers.hpp"

namespace csqld {
namespace {

constexpr Fields kIndexedFields{.document = true, .metadata = true, .embedding = true};

Statistics statistics_from(const CollectionIndex& index) {
  constexpr std::size_t kRowsAtOnce = 1'000;
  StatisticsBuilder builder;
  Rows rows;
  for (const CollectionIndex::Part& part : index.parts) {
    for (const std::uint32_t row : part.rows()) {
      if (rows.size() == kRowsAtOnce) {
        builder.add(std::exchange(rows, {}));
      }
      rows.push_back(part.segment->row(row, std::nullopt, {}));
    }
  }
  builder.add(rows);
  Statistics statistics = builder.finish();
  if (index.lacks(Column::builtin(Column::Source::Metadata))) {
    std::erase_if(statistics.keys,
                  [&](const auto& key) { return index.lacks(Column::key(key.first)).has_value(); });
    statistics.unlisted.reset();
    statistics.lacks_long_keys = true;
  }
  return statistics;
}

}  // namespace

Task<> IndexingScan::build(const std::function<void()>& step) {
  try {
    co_await offload(step);
  } catch (const std::system_error& error) {
    why_unindexed_ = error.what();
    spdlog::warn("collection {} gets no index: {}", handle_.collection().name, why_unindexed_);
  }
  if (builder_ && builder_->bytes() > room_) {
    why_unindexed_ = kOverIndexBudget;
  }
  if (!why_unindexed_.empty()) {
    builder_.reset();
    index_.reset();
  }
}

Task<> IndexingScan::start_index() {
  const Collection& collection = handle_.collection();
  room_ = statistics_.room_for_index(collection.key());
  std::size_t least = 1;
  if (room_ > 0) {
    least += co_await handle_.count() * collection.info.dimension.value_or(0);
  }
  if (least > room_) {
    why_unindexed_ = kOverIndexBudget;
    co_return;
  }
  const Space space = co_await handle_.space();
  const std::function<void()> open = [&] { builder_.emplace(statistics_.files().scratch_folder(), space); };
  co_await build(open);
}

Task<> IndexingScan::read(const TakeRows& take) {
  std::size_t given_before = rows_given_;
  const CollectionHandle::TakePage take_page = [&](Rows& rows, Cursor& /*cursor*/) -> Task<> {
    const std::size_t repeated = std::min(given_before, rows.size());
    rows.erase(rows.begin(), rows.begin() + static_cast<std::ptrdiff_t>(repeated));
    given_before -= repeated;
    rows_given_ += rows.size();
    co_await take(rows);
    const std::function<void()> add = [&] { builder_.value().add(std::move(rows)); };
    if (builder_) {
      co_await build(add);
    }
  };
  const Fields fields = builder_ ? kIndexedFields : Fields{.metadata = true};
  co_await handle_.scan(Predicate::constant(true), fields, take_page);
}

Task<> IndexingScan::run(const TakeRows& take) {
  try {
    if (wants_index_) {
      co_await start_index();
    }
    if (builder_) {
      co_await read(take);
      const std::function<void()> finish = [&] { index_ = builder_ ? builder_->finish() : nullptr; };
      co_await build(finish);
      co_return;
    }
  } catch (const Error& error) {
    // A store may have lost a vector, and still have the row.
    if (error.code() != ErrorCode::BackendFailed || dynamic_cast<const StaleCatalog*>(&error) != nullptr) {
      throw;
    }
    why_unindexed_ = std::string("its vectors could not be read: ") + error.what();
    builder_.reset();
  }
  co_await read(take);
}

void IndexingScan::hand_over(Statistics& statistics) {
  statistics.index = std::move(index_);
  statistics.why_unindexed = std::move(why_unindexed_);
  statistics.index_budget = budget_;
}

Task<std::optional<Statistics>> mend_statistics(const CollectionHandle& handle,
                                                StatisticsManager::Outdated outdated) {
  const Statistics& before = *outdated.statistics;
  if (before.collection_id != handle.collection().info.id || !before.index->is_intact()) {
    co_return std::nullopt;
  }
  const auto index = std::make_shared<CollectionIndex>(*before.index);
  auto& ids = outdated.written_ids;
  index->rows_patched += ids.size();
  Predicate written;
  const std::function<void()> remove = [&] {
    index->widen_patch(ids);
    index->remove(ids);
    written = Predicate::among_ids(std::vector<std::string>(ids.begin(), ids.end()));
  };
  co_await offload(remove);

  Rows patch;
  const std::function<void()> add = [&] { index->add_patch(std::exchange(patch, {})); };
  const CollectionHandle::TakePage take = [&](Rows& rows, Cursor& /*cursor*/) -> Task<> {
    if (!patch.empty() && fills_a_segment(patch.size() + rows.size(), bytes_of(patch))) {
      co_await offload(add);
    }
    append(patch, rows);
  };
  co_await handle.scan(written, kIndexedFields, take);
  if (!patch.empty()) {
    co_await offload(add);
  }
  Statistics statistics;
  const std::function<void()> derive = [&] { statistics = statistics_from(*index); };
  co_await offload(derive);
  statistics.collection_id = before.collection_id;
  statistics.sealed = true;
  statistics.index = index;
  const std::size_t rows = co_await handle.count();
  co_return rows == statistics.rows ? std::optional(std::move(statistics)) : std::nullopt;
}

}  // namespace csqld
