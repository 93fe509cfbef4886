#include "router/backends/postgres/vector_index.hpp"

#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "parser/base/text.hpp"

namespace csqld::postgres {

std::vector<VectorIndex> vector_indexes(const nlohmann::json& indexes, const nlohmann::json& column) {
  const nlohmann::json& number = column["number"];
  std::vector<VectorIndex> found;
  for (const nlohmann::json& index : indexes) {
    const std::string operators = index["class"];
    const auto words = split(operators, '_');
    const auto space = words.size() == 3 ? space_named(words[1]) : std::nullopt;
    const bool is_of_cast = index["cast_column"] == number &&
                            (column["modifier"] < 0 || column["modifier"] == index["cast_dimension"]);
    if (space && (index["columns"][0] == number || is_of_cast)) {
      VectorIndex& added = found.emplace_back(VectorIndex{*space});
      if (is_of_cast && !index["is_partial"].get<bool>() && (words[0] == "vector" || words[0] == "halfvec")) {
        added.cast = fmt::format("{}({})", words[0], index["cast_dimension"].get<int>());
      }
      added.lists = index["method"] == "ivfflat" ? index["lists"].get<std::size_t>() : 0;
    }
  }
  return found;
}

}  // namespace csqld::postgres
