#include "router/backends/postgres/relation.hpp"

#include <fmt/core.h>

#include "parser/values/value_text.hpp"
#include "router/backends/backend.hpp"
#include "router/io/json_reader.hpp"

namespace csqld::postgres {

Value::Array parts_of_id(const Value& id) {
  try {
    const Value parts = id.is_string() ? to_value(JsonDocument(id.string()).root()) : Value();
    return parts.is_array() && composite_id(parts.array()) == id.string() ? parts.array() : Value::Array();
  } catch (const MalformedJson&) {
    return {};
  }
}

std::optional<Operand> Relation::operand_for(const Column& column, Parameters& parameters) const {
  const auto text_in = [&](std::optional<Position> at) {
    return at ? attributes[*at].operand.as_text() : Operand();
  };
  switch (column.source) {
    case Column::Source::Id:
      return id_parts.size() == 1 ? std::optional(id_parts.front()) : std::nullopt;
    case Column::Source::Document:
      return text_in(document);
    case Column::Source::Uri:
      return text_in(uri);
    case Column::Source::Key:
      break;
    default:
      return std::nullopt;
  }
  if (const auto own = keys.find(column.name); own != keys.end()) {
    return attributes[own->second].operand;
  }
  if (!metadata || !is_storable_text(column.name)) {
    return Operand();
  }
  const Attribute& object = attributes[*metadata];
  const std::string key = parameters.text(column.name);
  return Operand{.type = Operand::Type::Json,
                 .sql = fmt::format("({} -> {})::jsonb", object.sql(), key),
                 .text = fmt::format("({} ->> {})", object.sql(), key),
                 .key = column.name,
                 .object = has_metadata_index ? object.sql() : ""};
}

std::optional<std::vector<std::string>> Relation::parameters_for_id(const Value& id) const {
  const Value::Array values = id_parts.size() == 1 ? Value::Array{id} : parts_of_id(id);
  std::vector<std::string> parameters;
  for (std::size_t at = 0; at < values.size() && values.size() == id_parts.size(); ++at) {
    if (auto parameter = id_parts[at].parameter_for(values[at])) {
      parameters.push_back(std::move(*parameter));
    }
  }
  return parameters.size() == id_parts.size() ? std::optional(std::move(parameters)) : std::nullopt;
}

Statement Relation::check_of_shape() const {
  const auto compare = [this](const Result& described) {
    const auto is_same = [this](const Result::Field& field, const Attribute& known) {
      return field.table == oid && field.name == known.name && field.type == known.type &&
             field.modifier == known.modifier.value_or(field.modifier);
    };
    if (!std::ranges::equal(described.fields(), attributes, is_same)) {
      throw CollectionChanged(ErrorCode::BackendFailed, "it has just been altered; try again");
    }
  };
  return {.sql = "TABLE " + sql, .on_end = compare, .is_only_described = true};
}

Statement Relation::check_of_policies() const {
  const auto refuse_policies = [](const Result& row) {
    if (row.integer(0) != 0) {
      throw CollectionChanged(ErrorCode::BackendFailed, "it has just been given row policies; try again");
    }
  };
  Statement statement{.on_row = refuse_policies, .is_prepared = true};
  statement.sql =
      fmt::format("SELECT row_security_active({})", statement.parameters.add(std::to_string(oid), "oid"));
  return statement;
}

void Relation::require_usable() const {
  if (!fault.empty()) {
    throw CollectionChanged(ErrorCode::BackendFailed, fault);
  }
}

}  // namespace csqld::postgres
