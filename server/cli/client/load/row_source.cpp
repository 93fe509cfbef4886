#include "server/cli/client/load/row_source.hpp"

#include <fmt/core.h>

#include "parser/base/text.hpp"
#include "parser/values/value_text.hpp"

namespace csqld::client {

std::string IdGenerator::id_for(std::string_view content) {
  const std::uint64_t hash = hash_bytes(content);
  const std::size_t times = ++times_seen_[hash];
  return fmt::format("{:016x}{:016x}{}", hash, hash_bytes(content, 1),
                     times > 1 ? fmt::format("-{}", times) : "");
}

void RowBuilder::add_field(std::string_view name, std::string_view value) {
  fields_.append(",\"").append(name).append("\":").append(value);
}

void RowBuilder::add_metadata(std::string_view key, std::string_view value) {
  metadata_ += metadata_.empty() ? R"(,"metadata":{)" : ",";
  append_json_string(metadata_, key);
  metadata_.append(":").append(value);
}

FileRow RowBuilder::build(std::size_t line) const {
  std::string json = R"({"id":)";
  append_json_string(json, id_);
  json.append(fields_).append(metadata_).append(metadata_.empty() ? "}" : "}}");
  return {.line = line, .id = id_, .json = std::move(json)};
}

std::string cited(std::string_view text) {
  constexpr std::size_t kLongestCited = 40;
  return to_json(abbreviate(text, kLongestCited));
}

}  // namespace csqld::client
