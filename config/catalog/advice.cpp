#include "config/catalog/advice.hpp"

#include <fmt/format.h>

namespace csqld {

std::string some_of(const std::vector<std::string>& names) {
  constexpr std::size_t kMostShown = 8;
  const auto shown = std::span(names).first(std::min(kMostShown, names.size()));
  return fmt::format("{}{}", fmt::join(shown, ", "),
                     names.size() > kMostShown ? fmt::format(" and {} more", names.size() - kMostShown) : "");
}

std::vector<std::string> collections_in_no_table(const Catalog& catalog, const Table& table) {
  std::set<std::string_view> taken;
  for (const auto& [name, other] : catalog.tables()) {
    for (const Collection& collection : other->collections) {
      taken.insert(collection.info.id);
    }
  }
  std::vector<std::string> names;
  for (const std::string& backend : table.backends) {
    for (const auto& [name, info] : catalog.sources().listings.at(backend)->collections) {
      if (info.dimension && !taken.contains(info.id)) {
        names.push_back(backend == table.settings->backend ? name : fmt::format("{}/{}", backend, name));
      }
    }
  }
  return names;
}

std::optional<std::string> hidden_collection_advice(const Catalog& catalog, const Table& table) {
  for (const auto& [backend, listing] : catalog.sources().listings) {
    const auto hidden = listing->collections.find(table.name());
    const bool is_exposed = catalog.settings().backends.at(backend).expose_collections;
    if (hidden != listing->collections.end() && (is_exposed || backend == table.settings->backend) &&
        std::ranges::none_of(table.collections,
                             [&](const Collection& c) { return c.info.id == hidden->second.id; })) {
      return fmt::format(
          "table {0} hides the collection {0}, whose rows are not the table's; {2}FROM '{1}/{0}' "
          "reads that collection",
          table.name(), backend, is_exposed ? "" : R"(with "expose_collections": true, )");
    }
  }
  return std::nullopt;
}

std::optional<std::string> unruled_collections_advice(const Table& table) {
  std::vector<std::string> unruled;
  for (const Collection& collection : table.collections) {
    if (collection.info.dimension && !collection.retired &&
        !table.settings->layout.names_in_rule(collection.name)) {
      unruled.push_back(collection.name);
    }
  }
  if (table.rules.empty() || unruled.empty()) {
    return std::nullopt;
  }
  return fmt::format(R"(no rule of table {} names {}, so any row may stay there and REBUILD moves none out; )"
                     R"(to have them moved, take that out of "collections" first)",
                     table.name(), some_of(unruled));
}

std::optional<std::string> outside_rows_advice(const Catalog& catalog, const Table& table) {
  const std::vector<std::string> outside = collections_in_no_table(catalog, table);
  if (outside.empty()) {
    return std::nullopt;
  }
  return fmt::format(
      "table {0} has no rows, and REBUILD moves rows only among its own collections; "
      "INSERT INTO {0} SELECT * FROM another collection copies them in. These are in no table: {1}",
      table.name(), some_of(outside));
}

}  // namespace csqld
