#include "router/writes/premise.hpp"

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

std::vector<std::uint64_t> Premise::digests_of(const Row& row) const {
  std::vector<std::uint64_t> digests;
  for (const Column& column : columns) {
    if (column.source != Column::Source::Metadata || unsteady_keys.empty()) {
      digests.push_back(row.get(column).hash());
      continue;
    }
    std::uint64_t& digest = digests.emplace_back();
    for (const auto& [key, value] : row.metadata.entries()) {
      if (std::ranges::count(unsteady_keys, key) == 0) {
        digest = mix_hashes(hash_bytes(key, digest), value.hash());
      }
    }
  }
  return digests;
}

}  // namespace csqld
