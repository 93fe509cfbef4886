#include "router/writes/write_plan.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "planner/plan/dialect.hpp"
#include "planner/pruning/placement.hpp"

namespace csqld {
namespace {

bool within_filter(const std::optional<Predicate>& filter, const Row& row, const Collection& collection) {
  if (!filter) {
    return true;
  }
  Row placed = row;
  placed.collection = collection.name;
  return filter->accepts(placed);
}

void add_change(CollectionWrite& write, const Row& row, const Row* replaced) {
  RowChange& change = write.changes.emplace_back(RowChange{&row, {}});
  if (replaced == nullptr) {
    return;
  }
  if (row.document.is_absent() && !replaced->document.is_absent()) {
    write.cleared.push_back({&row, {}});
  }
  for (const auto& [key, value] : replaced->metadata.entries()) {
    if (row.metadata[key].is_absent()) {
      change.removed_keys.push_back(key);
    }
  }
}

}  // namespace

void check_rows(const Table& table, const std::vector<NumberedRow>& rows,
                const std::optional<Predicate>& token_filter) {
  for (const NumberedRow& line : rows) {
    const Homes homes = homes_of(table, line.row);
    // Before the rules' verdict, which would tell a filtered token what they allow for others.
    if (!table.collections.empty() &&
        !within_filter(token_filter, line.row,
                       table.collections[homes.chosen.empty() ? 0 : homes.chosen.front()])) {
      throw RowError(line, "the row is outside this token's filter", ErrorCode::Forbidden);
    }
    if (homes.chosen.empty()) {
      throw RowError(line, why_homeless(table, line.row));
    }
    if (line.row.embedding.empty() && line.row.document.is_absent()) {
      throw RowError(line, R"(the row needs an "embedding", or a "document" to embed)");
    }
    if (line.row.embedding.empty() && table.settings->embedder.empty()) {
      throw RowError(line,
                     fmt::format(R"(the row has no "embedding", and table {} has no "embedder" to make one)",
                                 table.name()));
    }
    if (line.row.embedding.empty() && line.row.document.string().empty()) {
      throw RowError(line,
                     R"(the "document" is empty, so there is nothing to embed; give the row an "embedding")");
    }
    for (const std::size_t home : homes.chosen) {
      const auto& dialect = table.collections[home].info.dialect;
      if (const auto refusal = dialect ? dialect->refusal_to_store(line.row) : std::nullopt) {
        throw RowError(line, *refusal);
      }
    }
  }
}

void check_dimensions(const Table& table, const std::vector<NumberedRow>& rows) {
  const bool stored = !table.one_per_dimension.empty();
  const std::size_t wanted =
      stored ? table.collections[table.one_per_dimension.front()].info.dimension.value_or(0)
             : rows.front().row.embedding.size();
  for (const NumberedRow& line : rows) {
    if (line.row.embedding.size() != wanted) {
      throw RowError(
          line, fmt::format("the embedding has dimension {}, but {} dimension {}", line.row.embedding.size(),
                            stored ? "the table has" : "the first row's has", wanted));
    }
  }
}

std::map<std::size_t, CollectionWrite> plan_write(const Table& table, const std::vector<NumberedRow>& rows,
                                                  const StoredRows& stored,
                                                  const std::optional<Predicate>& token_filter) {
  // Of several lines with one id, the last stands.
  std::unordered_map<std::string_view, const NumberedRow*> last_lines;
  for (const NumberedRow& line : rows) {
    last_lines[line.row.id] = &line;
  }
  std::map<std::size_t, CollectionWrite> writes;
  for (const NumberedRow& line : rows) {
    if (last_lines[line.row.id] != &line) {
      continue;
    }
    const std::vector<std::size_t> chosen = homes_of(table, line.row).chosen;
    const auto [first, last] = stored.equal_range(line.row.id);
    const auto stays = std::find_if(
        first, last, [&](const auto& old) { return std::ranges::count(chosen, old.second.position) > 0; });
    for (auto old = first; old != last; ++old) {
      if (token_filter && !token_filter->accepts(old->second.row)) {
        throw RowError(line, "this token may not replace the row with that id", ErrorCode::Forbidden);
      }
      if (old != stays) {
        writes[old->second.position].left.push_back(line.row.id);
      }
    }
    add_change(writes[stays == last ? chosen.front() : stays->second.position], line.row,
               stays == last ? nullptr : &stays->second.row);
  }
  return writes;
}

}  // namespace csqld
