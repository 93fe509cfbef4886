#include "router/writes/write_plan.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "parser/functions/calendar.hpp"
#include "parser/values/value_text.hpp"
#include "planner/plan/dialect.hpp"
#include "planner/pruning/placement.hpp"

namespace csqld {
namespace {

void require_same_key(const Collection& home, const NumberedRow& line, const Row& other) {
  for (const Column& key : home.info.rest_of_key) {
    const auto as_stored = [&](const Value& value) {
      const bool may_be_time =
          home.info.spellings.contains(key.name) && !key.name.empty() && value.is_string();
      const auto moment = may_be_time ? parse_moment(value.string()) : std::nullopt;
      return moment ? timestamp_text(moment->in_utc()) : value;
    };
    if (as_stored(line.row.get(key)) != as_stored(other.get(key))) {
      throw RowError(
          line, fmt::format(R"(it would replace a row with the same id and another {0}; give the same {0}, )"
                            R"(or list all of the key of {1} as its "id" in the backend's "columns")",
                            key.name.empty() ? key.to_sql() : key.name, home.name));
    }
  }
}

}  // namespace

bool within_filter(const std::optional<Predicate>& filter, const Row& row, const Collection& collection) {
  if (!filter) {
    return true;
  }
  Row placed = row;
  placed.collection = collection.name;
  return filter->accepts(placed);
}

void settle_id(const Table& table, Row& row) {
  if (row.id.empty() && !table.id_keys.empty()) {
    Value::Array parts;
    for (const std::string& key : table.id_keys) {
      const Value part = row.metadata[key].canonical();
      if (!part.is_scalar()) {
        throw RowError({}, fmt::format("a row needs a value for {}, which is part of its id", key));
      }
      parts.push_back(part.is_string() || part.is_integer() ? part : Value(to_json(part)));
    }
    row.id = parts.size() == 1 ? id_for(parts.front()) : composite_id(parts);
  }
  if (const auto integer = table.has_integer_ids() ? integer_spelt(row.id) : std::nullopt) {
    row.id = id_for(*integer);
  }
}

std::optional<std::string> loss_in_taking_out(const Collection& from, const Row& row) {
  if (!row.inexact.empty()) {
    return fmt::format("csqld cannot read all that its column {} holds", row.inexact.front());
  }
  if (!from.info.hidden_column.empty()) {
    return fmt::format("it may not show all of the column {}, which is under it", from.info.hidden_column);
  }
  if (!from.info.ties.dependent.empty()) {
    return fmt::format("a foreign key would then delete or change rows of {}", from.info.ties.dependent);
  }
  return std::nullopt;
}

std::optional<std::string> refusal_to_store(const Collection& home, const Row& row, const Row* updated) {
  return home.info.dialect ? home.info.dialect->refusal_to_store(row, updated) : std::nullopt;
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
    if (table.has_vectors && line.row.embedding.empty() && line.row.document.is_absent()) {
      throw RowError(line, R"(the row needs an "embedding", or a "document" to embed)");
    }
    if (table.has_vectors && line.row.embedding.empty() && line.row.document.string().empty()) {
      throw RowError(line,
                     R"(the "document" is empty, so there is nothing to embed; give the row an "embedding")");
    }
    for (const std::size_t home : homes.chosen) {
      if (const auto refusal = refusal_to_store(table.collections[home], line.row, nullptr)) {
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

void require_same_row(const Table& table, const NumberedRow& line, const Row& other) {
  for (const Collection& collection : table.collections) {
    require_same_key(collection, line, other);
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
    require_same_row(lease.table(), line, old.row);
    written.place = std::ranges::count(chosen, *position) > 0 ? old.place : written.place;
    if (line.keeps_uri && written.row.uri.is_absent()) {
      written.row.uri = old.row.uri;
    }
  }
  edit.after.push_back(std::move(written));
}

std::optional<std::string> refusal_to_move(const Table& table, std::string_view from, Space space,
                                           const Collection& to) {
  if (table.settings->space || space == to.info.space || to.info.vectors == CollectionInfo::Vectors::None) {
    return std::nullopt;
  }
  return fmt::format(R"({} measures distance by {} and {} by {}, so other rows would be the nearest; )"
                     R"(set "space" for table {} if that is meant)",
                     from, name_of(space), to.name, name_of(to.info.space), table.name());
}

}  // namespace csqld
