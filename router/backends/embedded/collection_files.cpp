#include <fmt/core.h>

#include <unordered_map>

#include "config/text/text_file.hpp"
#include "parser/base/text.hpp"
#include "parser/values/value_text.hpp"
#include "router/backends/embedded/embedded.hpp"
#include "router/backends/row_lines.hpp"

namespace csqld {
namespace {

Rows read_collection(std::string_view text) {
  Rows rows;
  std::unordered_map<std::string, std::size_t> lines_by_id;
  for (auto& [line, offset, row, keeps_uri] : read_row_lines(text)) {
    if (const auto [first, fresh] = lines_by_id.emplace(row.id, line); !fresh) {
      throw Error(ErrorCode::InvalidRow, fmt::format("line {}: the id {} is also on line {}", line,
                                                     to_json(abbreviate(row.id)), first->second));
    }
    if (!rows.empty() && row.embedding.size() != rows.front().embedding.size()) {
      throw Error(ErrorCode::InvalidRow,
                  fmt::format("line {}: the embedding has dimension {}, but the first row's has {}", line,
                              row.embedding.size(), rows.front().embedding.size()));
    }
    rows.push_back(std::move(row));
  }
  return rows;
}

}  // namespace

ByName<Rows> read_collection_files(const std::filesystem::path& folder) {
  std::error_code failure;
  const std::filesystem::directory_iterator entries(folder, failure);
  if (failure) {
    throw Error(ErrorCode::InvalidConfig,
                fmt::format("cannot read the folder {}: {}", folder.string(), failure.message()));
  }
  ByName<Rows> collections;
  for (const auto& entry : entries) {
    const std::filesystem::path& file = entry.path();
    if (ascii_lower(file.extension().string()) != ".jsonl" || file.filename().string().starts_with('.')) {
      continue;
    }
    const std::string text = read_text_file(file);
    try {
      collections[file.stem().string()] = read_collection(text);
    } catch (const Error& error) {
      throw Error(ErrorCode::InvalidConfig, fmt::format("{}: {}", file.string(), error.what()));
    }
  }
  return collections;
}

}  // namespace csqld
