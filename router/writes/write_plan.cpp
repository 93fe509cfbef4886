#include "router/writes/write_plan.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "planner/plan/dialect.hpp"
#include "planner/pruning/placement.hpp"

namespace csqld {

bool within_filter(const std::optional<Predicate>& filter, const Row& row, const Collection& collection) {
  if (!filter) {
    return true;
  }
  Row placed = row;
  placed.collection = collection.name;
  return filter->accepts(placed);
}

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

void plan_replacement(const TableLease& lease, const NumberedRow& line,
                      const std::optional<Predicate>& token_filter, Edit& edit) {
  const std::vector<std::size_t> chosen = homes_of(lease.table(), line.row).chosen;
  Copy written{lease.table().collections[chosen.front()].place, line.row};
  for (const Copy& old : edit.before()) {
    const auto position = lease.position_of(old.place);
    if (!position) {
      edit.after.push_back(old);
      continue;
    }
    if (!within_filter(token_filter, old.row, lease.table().collections[*position])) {
      throw RowError(line, "this token may not replace the row with that id", ErrorCode::Forbidden);
    }
    written.place = std::ranges::count(chosen, *position) > 0 ? old.place : written.place;
    if (line.keeps_uri && written.row.uri.is_absent()) {
      written.row.uri = old.row.uri;
    }
  }
  edit.after.push_back(std::move(written));
}

std::optional<std::string> refusal_to_move(const Table& table, std::string_view from, Space space,
                                           const Collection& to) {
  if (table.settings->space || space == to.info.space) {
    return std::nullopt;
  }
  return fmt::format(R"({} measures distance by {} and {} by {}, so other rows would be the nearest; )"
                     R"(set "space" for table {} if that is meant)",
                     from, name_of(space), to.name, name_of(to.info.space), table.name());
}

}  // namespace csqld
