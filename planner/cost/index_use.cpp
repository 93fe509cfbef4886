#include "planner/cost/index_use.hpp"

#include <algorithm>

namespace csqld {
namespace {

IndexChoice without_index(std::string why) {
  return {std::nullopt, std::move(why)};
}

std::string why_there_is_none(const Collection& collection) {
  if (!collection.sealed || !collection.exists() || !collection.backend->indexes_sealed) {
    return "";
  }
  const Statistics* proof = collection.proof();
  if (proof != nullptr && proof->index) {
    return "its file is damaged";
  }
  return proof != nullptr && !proof->why_unindexed.empty() ? proof->why_unindexed : "none has been built yet";
}

// Why the store had better be asked, if it had.
std::string why_store_is_better(const IndexUse& use, const Collection& collection, bool names_ids,
                                RowDemand::Purpose purpose) {
  using enum RowDemand::Purpose;
  if (purpose == Nearest) {
    return use.index->space == collection.info.space ? "" : "it was built for another space";
  }
  if (purpose == Keywords) {
    return "";
  }
  if (names_ids) {
    return "the filter names its rows";
  }
  if (use.fetches && use.filter.is_true()) {
    return "every row is wanted, with more than it holds";
  }
  return purpose == InStoredOrder && use.index->rows_patched > 0
             ? "rows have been written since ANALYZE, so it does not know their order"
             : "";
}

}  // namespace

const CollectionIndex* index_of(const Collection& collection) {
  const Statistics* proof = collection.proof();
  return proof != nullptr && proof->index && proof->index->is_intact() ? proof->index.get() : nullptr;
}

IndexChoice choose_index(const Query& query, const Collection& collection, const Predicate& filter,
                         bool names_ids, RowDemand demand) {
  const CollectionIndex* index = index_of(collection);
  if (index == nullptr) {
    return without_index(why_there_is_none(collection));
  }
  if (const auto lacking = index->lacks(filter)) {
    return without_index("it does not hold " + lacking->to_sql());
  }
  IndexUse use{index, filter, KeyNames(std::in_place), demand.purpose == RowDemand::Purpose::Nearest};
  query.for_each_column(
      [&](const Column& column) {
        add_keys_of(column, use.keys);
        use.fetches = use.fetches || index->lacks(column);
      },
      demand.only_orders);
  std::string why_not = why_store_is_better(use, collection, names_ids, demand.purpose);
  return why_not.empty() ? IndexChoice{std::move(use)} : without_index(std::move(why_not));
}

bool index_can_group(const CollectionIndex& index, const Grouping& grouping) {
  const auto is_plain = [](const Column& column) {
    return column.source == Column::Source::Key || column.source == Column::Source::Collection;
  };
  // A share must be one value, and exact.
  const auto has_share = [&](const Aggregate& aggregate) {
    if (!aggregate.argument) {
      return true;
    }
    const auto sums_exactly = [&](const CollectionIndex::Part& part) {
      const KeyColumn* column = part.segment->keys().find(aggregate.argument->name);
      return column == nullptr || column->sums_exactly;
    };
    return !aggregate.distinct && !aggregate.is_by_time() &&
           aggregate.argument->source == Column::Source::Key &&
           aggregate.function != AggregateFunction::Avg &&
           (aggregate.function != AggregateFunction::Sum || std::ranges::all_of(index.parts, sums_exactly));
  };
  return grouping.keys.size() <= kMostKeysGroupedInIndex && std::ranges::all_of(grouping.keys, is_plain) &&
         std::ranges::all_of(grouping.aggregates, has_share);
}

}  // namespace csqld
