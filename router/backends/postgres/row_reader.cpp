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
}

void RowReader::add(const std::string& sql) {
  columns_.append(width_++ == 0 ? "" : ", ").append(sql);
}

std::vector<std::string> RowReader::inexact_columns(const Result& result, const Row& row) const {
  std::vector<std::string> names;
  int column = width_ - static_cast<int>(relation_.keys.size());
  if (const int at = column - 1; relation_.metadata && !result.is_null(at)) {
    const Attribute& attribute = relation_.attributes[*relation_.metadata];
    const Value json = attribute.operand.read(result, at);
    const Metadata all = relation_.keys.empty() ? Metadata() : metadata_in(result.bytes(at));
    const bool hides_a_key = std::ranges::any_of(
        all.entries(), [&](const Metadata::Entry& entry) { return relation_.keys.contains(entry.first); });
    if (hides_a_key || (json.kind() != Kind::Object && !json.is_absent()) ||
        !attribute.operand.is_read_exactly(result, at, json)) {
      names.push_back(attribute.name);
    }
  }
  for (const auto& [name, at] : relation_.keys) {
    const Attribute& attribute = relation_.attributes[at];
    if (!attribute.is_generated && !attribute.operand.is_read_exactly(result, column, row.metadata[name])) {
      names.push_back(name);
    }
    ++column;
  }
  for (const Attribute& attribute : relation_.attributes) {
    if (!attribute.is_readable) {
      names.push_back(attribute.name);
    }
  }
  return names;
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
      row.inexact = inexact_columns(result, row);
    }
  } catch (const MalformedJson& error) {
    throw Error(ErrorCode::BackendFailed, fmt::format("a row cannot be read: {}", error.what()));
  }
  return row;
}

}  // namespace csqld::postgres
