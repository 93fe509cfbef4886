#include "planner/binding/comparable.hpp"

#include <fmt/core.h>

namespace csqld {

std::optional<StaleCatalog> find_mismatch(const Query& query, std::span<const Collection* const> collections,
                                          const SearchSource& source, std::optional<std::size_t> dimension) {
  const std::string& table = query.table->name();
  const Search& search = query.search.value();
  const auto refusal = [&](std::vector<std::string> named, std::size_t offset, const std::string& message) {
    return StaleCatalog({table, std::move(named)}, ErrorCode::InvalidQuery, message, offset);
  };
  const Collection* first = nullptr;
  const Collection* sized = nullptr;
  for (const Collection* other : collections) {
    if (!other->exists()) {
      continue;
    }
    if (other->info.vectors == CollectionInfo::Vectors::None) {
      return refusal(
          {other->name}, search.table_offset,
          fmt::format(R"({} has no vectors to search; if one of its columns has them, name that as its )"
                      R"("embedding" in the backend's "columns")",
                      other->name));
    }
    first = first != nullptr ? first : other;
    if (other->info.space != first->info.space) {
      return refusal(
          {first->name, other->name}, search.table_offset,
          fmt::format("the collections of {} measure distance differently: {} uses {} and {} uses {}", table,
                      first->name, name_of(first->info.space), other->name, name_of(other->info.space)));
    }
    sized = sized == nullptr && other->info.dimension ? other : sized;
    if (other->info.dimension && other->info.dimension != sized->info.dimension) {
      return refusal({sized->name, other->name}, source.offset,
                     fmt::format("the collections of {} differ in dimension: {} has {} and {} has {}", table,
                                 sized->name, *sized->info.dimension, other->name, *other->info.dimension));
    }
  }
  if (first != nullptr && search.similarity && search.similarity->value != name_of(first->info.space)) {
    return refusal({}, search.similarity->offset,
                   fmt::format("SIMILARITY asks for {}, but the collections of {} are indexed for {}",
                               search.similarity->value, table, name_of(first->info.space)));
  }
  if (sized != nullptr && dimension && dimension != sized->info.dimension) {
    return refusal({}, source.offset,
                   fmt::format("the vector has dimension {}, but the collections of {} have dimension {}",
                               *dimension, table, *sized->info.dimension));
  }
  return std::nullopt;
}

}  // namespace csqld
