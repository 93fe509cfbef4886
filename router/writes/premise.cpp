#include "router/writes/premise.hpp"

#include <fmt/core.h>

#include "parser/base/error.hpp"
#include "parser/base/text.hpp"

namespace csqld {

Premise Premise::whole_row() {
  using enum Column::Source;
  return {{Column::builtin(Document), Column::builtin(Metadata), Column::builtin(Uri)}};
}

std::uint64_t Premise::digest_of(const Row& row) const {
  std::vector<Value> values(columns.size());
  std::ranges::transform(columns, values.begin(), [&](const Column& column) { return row.get(column); });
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
