#include "router/operators/indexed/index_parts.hpp"

#include "parser/base/checkpoint.hpp"

namespace csqld {

std::optional<Row> ScannedPart::row_for(const Column& column, std::size_t number) const {
  if (scan->indexed.value().index->lacks(column) || column.reads(Column::Source::Computed) ||
      column.reads(Column::Source::Distance)) {
    return std::nullopt;
  }
  KeyNames keys(std::in_place);
  add_keys_of(column, keys);
  return segment().row(number, keys, collection());
}

std::vector<ScannedPart> parts_of(std::span<Plan* const> scans) {
  std::vector<ScannedPart> parts;
  for (Plan* node : scans) {
    const auto& scan = std::get<plan::Scan>(node->op);
    for (const CollectionIndex::Part& part : scan.indexed.value().index->parts) {
      parts.push_back({node, &scan, &part});
    }
  }
  std::ranges::stable_sort(parts, std::greater(),
                           [](const ScannedPart& part) { return part.segment().size(); });
  return parts;
}

Task<> for_each_part(Execution& execution, std::size_t count, std::chrono::nanoseconds estimate,
                     const std::function<void(std::size_t, std::size_t)>& work) {
  constexpr std::chrono::microseconds kWorthAThread{400};
  const auto threads = std::min({usable_cores(), count, static_cast<std::size_t>(estimate / kWorthAThread)});
  std::atomic<std::size_t> next = 0;
  const IndexedWork run_thread = [&](std::size_t thread) -> Task<> {
    const std::function<void()> take_parts = [&] {
      for (std::size_t part = next++; part < count; part = next++) {
        checkpoint();
        work(thread, part);
      }
    };
    co_await offload_if(threads > 1 || estimate > kLongestOnLoop, take_parts, execution.budget());
  };
  co_await execution.for_each(std::max<std::size_t>(1, threads), usable_cores(), run_thread);
}

}  // namespace csqld
