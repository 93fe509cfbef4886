#include "router/backends/postgres/row_reader.hpp"

#include <fmt/core.h>

#include <bit>

#include "router/io/json_reader.hpp"

namespace csqld::postgres {
namespace {

Vector vector_in(std::string_view bytes) {
  constexpr std::size_t kHeader = 4;
  Vector vector;
  vector.reserve(bytes.size() / sizeof(float));
  for (std::size_t at = kHeader; at + sizeof(float) <= bytes.size(); at += sizeof(float)) {
    vector.push_back(
        std::bit_cast<float>(static_cast<std::int32_t>(integer_in(bytes.substr(at, sizeof(float))))));
  }
  return vector;
}

bool is_array(const Attribute& attribute) {
  return !attribute.operand.element_cast.empty();
}

// Whether the array has what its JSON does not show: other bounds, or elements that look like its own parts.
std::string test_of_lost_shape(const Attribute& array) {
  const std::string shifted = fmt::format("coalesce(array_dims({}) ~ '[[](?!1:)', false)", array.sql());
  return array.operand.element_cast != "json" && array.operand.element_cast != "jsonb"
             ? shifted
             : fmt::format(
                   "({} OR EXISTS (SELECT FROM unnest({}::jsonb[]) e WHERE jsonb_typeof(e) IN ('null', "
                   "'array')))",
                   shifted, array.sql());
}

}  // namespace

RowReader::RowReader(const Relation& relation, Fields fields) : relation_(relation), fields_(fields) {
  const auto& attributes = relation.attributes;
  for (const Operand& part : relation.id_parts) {
    add(part.selected());
  }
  if (fields.document && relation.document) {
    add(document_.emplace(attributes[*relation.document].operand).selected());
  }
  if (fields.uri && relation.uri) {
    add(uri_.emplace(attributes[*relation.uri].operand).selected());
  }
  if (fields.embedding && relation.vectors) {
    add(fmt::format("{}::{}.vector", attributes[relation.vectors->column].sql(), relation.vectors->schema));
  }
  if (!fields.metadata) {
    return;
  }
  if (relation.metadata) {
    add(attributes[*relation.metadata].sql());
  }
  for (const auto& [name, at] : relation.keys) {
    add(attributes[at].operand.selected());
  }
  keys_end_ = width_;
  for (const auto& [name, at] : relation.keys) {
    if (fields == Fields::all() && is_array(attributes[at])) {
      add(test_of_lost_shape(attributes[at]));
    }
  }
}

void RowReader::add(const std::string& sql) {
  columns_.append(width_++ == 0 ? "" : ", ").append(sql);
}

void RowReader::note_unread_metadata(std::string_view json, const std::string& column, Row& row) const {
  auto keys = keys_in(json);
  bool is_exact = keys && has_only_exact_numbers(json);
  for (auto& [key, is_null] : std::move(keys).value_or(decltype(keys)::value_type())) {
    if (relation_.keys.contains(key)) {
      is_exact = is_exact && is_null;
    } else if (is_null && row.metadata[key].is_absent()) {
      row.null_keys.push_back(std::move(key));
    }
  }
  if (!is_exact) {
    row.inexact.push_back(column);
  }
}

void RowReader::note_unread(const Result& result, Row& row) const {
  int column = keys_end_ - static_cast<int>(relation_.keys.size());
  if (relation_.metadata && !result.is_null(column - 1)) {
    note_unread_metadata(result.bytes(column - 1), relation_.attributes[*relation_.metadata].name, row);
  }
  int bounds = keys_end_;
  for (const auto& [name, at] : relation_.keys) {
    const Attribute& attribute = relation_.attributes[at];
    const bool loses_shape = is_array(attribute) && result.integer(bounds++) != 0;
    if (!attribute.is_generated &&
        (loses_shape || !attribute.operand.is_read_exactly(result, column, row.metadata[name]))) {
      row.inexact.push_back(name);
    }
    ++column;
  }
  for (const Attribute& attribute : relation_.attributes) {
    if (!attribute.is_readable) {
      row.inexact.push_back(attribute.name);
    }
  }
}

Row RowReader::read(const Result& result) const {
  Row row;
  int column = 0;
  if (relation_.id_parts.size() == 1) {
    row.id = id_for(relation_.id_parts.front().read(result, column++));
  } else {
    Value::Array parts;
    for (const Operand& part : relation_.id_parts) {
      parts.push_back(part.read(result, column++));
    }
    row.id = composite_id(parts);
  }
  row.document = document_ ? document_->read(result, column++) : Value();
  row.uri = uri_ ? uri_->read(result, column++) : Value();
  if (fields_.embedding && relation_.vectors) {
    row.embedding = vector_in(result.bytes(column++));
  }
  try {
    if (fields_.metadata && relation_.metadata && !result.is_null(column++)) {
      row.metadata = metadata_in(result.bytes(column - 1));
    }
    if (fields_.metadata && !relation_.keys.empty()) {
      std::vector<Metadata::Entry> entries = row.metadata.entries();
      // A column hides a key of its name, even where it is NULL, as a filter sees only the column.
      std::erase_if(entries,
                    [&](const Metadata::Entry& entry) { return relation_.keys.contains(entry.first); });
      for (const auto& [name, at] : relation_.keys) {
        entries.emplace_back(name, relation_.attributes[at].operand.read(result, column++));
      }
      row.metadata = Metadata(std::move(entries));
    }
    if (fields_ == Fields::all()) {
      note_unread(result, row);
    }
  } catch (const MalformedJson& error) {
    throw Error(ErrorCode::BackendFailed, fmt::format("a row cannot be read: {}", error.what()));
  }
  return row;
}

}  // namespace csqld::postgres
