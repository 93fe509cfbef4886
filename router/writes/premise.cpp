#include "router/writes/premise.hpp"

#include <fmt/core.h>

#include "parser/base/error.hpp"
#include "parser/base/text.hpp"

namespace csqld {

Premise Premise::about(const Table& table, std::vector<Column> columns) {
  std::vector<std::string> unsteady;
  for (const Collection& collection : table.collections) {
    std::ranges::copy(collection.info.unsteady_keys, std::back_inserter(unsteady));
  }
  std::erase_if(columns, [&](const Column& column) {
    return column.source == Column::Source::Key && std::ranges::count(unsteady, column.name) > 0;
  });
  return {std::move(columns), std::move(unsteady)};
}

Premise Premise::whole_row(const Table& table) {
  using Source = Column::Source;
  return about(table, {Column::builtin(Source::Document), Column::builtin(Source::Metadata),
                       Column::builtin(Source::Uri)});
}

std::uint64_t Premise::digest_of(const Row& row) const {
  std::vector<Value> values;
  for (const Column& column : columns) {
    if (column.source != Column::Source::Metadata || unsteady_keys.empty()) {
      values.push_back(row.get(column));
      continue;
    }
    for (const auto& [key, value] : row.metadata.entries()) {
      if (std::ranges::count(unsteady_keys, key) == 0) {
        values.insert(values.end(), {key, value});
      }
    }
  }
  return digest_of(values);
}

std::uint64_t Premise::digest_of(std::span<const Value> values) {
  std::uint64_t digest = 0;
  for (const Value& value : values) {
    digest = mix_hashes(digest, value.hash());
  }
  return digest;
}

void throw_premise_broken(std::string_view id) {
  throw Error(ErrorCode::Conflict,
              fmt::format("another program has just changed the row {}; try again", shown_id(id)));
}

}  // namespace csqld
