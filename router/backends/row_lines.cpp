#include "router/backends/row_lines.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "config/catalog/catalog.hpp"
#include "parser/base/error.hpp"
#include "parser/base/text.hpp"
#include "parser/values/value_text.hpp"
#include "router/io/json_reader.hpp"
#include "router/io/memory.hpp"

namespace csqld {

std::optional<std::string> why_not_flat(const std::string& key, const Value& value) {
  const auto problem = [&](std::string_view text) {
    return fmt::format("the metadata key {} {}", to_json(abbreviate(key)), text);
  };
  if (key.empty() || key.front() == '#' || key.front() == '$' || key.starts_with("chroma:")) {
    return problem("is not allowed: a key may not be empty or start with #, $ or chroma:");
  }
  if (value.kind() == Kind::Object) {
    return problem("holds an object, but metadata is flat");
  }
  if (!value.is_array()) {
    return std::nullopt;
  }
  const auto& elements = value.array();
  if (elements.empty()) {
    return problem("holds an empty list, which Chroma cannot store; leave the key out");
  }
  if (std::ranges::any_of(
          elements, [&](const Value& e) { return !e.is_scalar() || e.kind() != elements.front().kind(); })) {
    return problem("holds a list that is not all strings, all numbers or all booleans");
  }
  return std::nullopt;
}

namespace {

NumberedRow read_row(std::string_view line, std::size_t number, std::size_t offset, const Table* table) {
  const JsonDocument document(line);
  NumberedRow read{number, offset, {}};
  Row& row = read.row;
  for (const auto [key, value] : object_of(document.root(), "a row")) {
    if (key == "id") {
      const bool is_integer = table != nullptr && table->has_integer_ids() && value.is_int64();
      row.id = is_integer ? id_for(to_value(value)) : std::string(text_of(value, "\"id\""));
    } else if (key == "document") {
      row.document = value.is_null() ? Value() : Value(text_of(value, "\"document\""));
    } else if (key == "metadata") {
      row.metadata = to_metadata(value);
    } else if (key == "embedding") {
      row.embedding = value.is_null() ? Vector() : vector_of(value, "\"embedding\"");
    } else if (key == "uri") {
      row.uri = value.is_null() ? Value() : Value(text_of(value, "\"uri\""));
      read.keeps_uri = false;
    } else {
      throw MalformedJson(
          fmt::format(R"(unknown field {}; a row has "id", "document", "metadata", "embedding" and "uri")",
                      to_json(abbreviate(key))));
    }
  }
  if (row.id.empty()) {
    throw MalformedJson("the row needs an \"id\" that is not empty");
  }
  for (const auto& [key, value] : row.metadata.entries()) {
    if (const auto problem =
            table != nullptr && table->is_relational ? std::nullopt : why_not_flat(key, value)) {
      throw MalformedJson(*problem);
    }
  }
  return read;
}

}  // namespace

std::vector<NumberedRow> read_row_lines(std::string_view text, const Table* table, MemoryCharge* charge) {
  constexpr std::string_view kByteOrderMark = "\xEF\xBB\xBF";
  std::vector<NumberedRow> rows;
  std::size_t at = text.starts_with(kByteOrderMark) ? kByteOrderMark.size() : 0;
  for (std::size_t number = 1; at < text.size(); ++number) {
    const std::size_t end = std::min(text.find('\n', at), text.size());
    try {
      if (const std::string_view line = trim(text.substr(at, end - at)); !line.empty()) {
        rows.push_back(read_row(line, number, at, table));
        if (charge != nullptr) {
          // The list has room for up to twice its rows.
          charge->add(sizeof(NumberedRow) + rows.back().row.bytes());
        }
      }
    } catch (const MalformedJson& error) {
      throw RowError({number, at, {}}, error.what());
    }
    at = end + 1;
  }
  return rows;
}

}  // namespace csqld
