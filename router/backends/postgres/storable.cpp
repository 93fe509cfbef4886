#include "router/backends/postgres/storable.hpp"

#include <fmt/format.h>

#include "parser/base/text.hpp"
#include "parser/functions/calendar.hpp"
#include "parser/values/value_text.hpp"

namespace csqld::postgres {
namespace {

bool has_nul(const Value& value) {
  return value.is_array() ? std::ranges::any_of(value.array(), has_nul)
                          : value.is_string() && !is_storable_text(value.string());
}

bool has_only(const Value& value, Kinds kinds) {
  return value.is_array() ? std::ranges::all_of(
                                value.array(), [&](const Value& element) { return has_only(element, kinds); })
                          : value.is_absent() || (kinds & only(value.kind())).any();
}

std::optional<std::string> fault_of_id(const Relation& relation, const Row& row, bool is_update) {
  std::vector<std::string> columns;
  for (const Relation::Position at : relation.id_columns) {
    columns.push_back(relation.attributes[at].name + ' ' + relation.attributes[at].declared_type);
  }
  const auto is_json = [&](Relation::Position at) {
    return relation.attributes[at].operand.type == Operand::Type::Json;
  };
  if (std::ranges::any_of(relation.id_columns, is_json)) {
    return fmt::format("the table's key ({}) has JSON or an array, so its rows can only be read and deleted",
                       fmt::join(columns, ", "));
  }
  const auto parts = relation.parameters_for_id(id_value(row.id));
  if (!parts) {
    return fmt::format("its id does not fit the table's key ({}){}", fmt::join(columns, ", "),
                       relation.keys.contains("id") ? "; give the column id as metadata.id" : "");
  }
  for (std::size_t at = 0; at < columns.size(); ++at) {
    const std::string& name = relation.attributes[relation.id_columns[at]].name;
    const Value& value = row.metadata[name];
    const std::string spelt = value.is_string() ? value.string() : to_json(value.canonical());
    const bool is_decimal =
        relation.attributes[relation.id_columns[at]].operand.type == Operand::Type::Decimal;
    const bool agrees = spelt == (*parts)[at] || (is_decimal && value == decimal_value((*parts)[at]));
    if (relation.keys.contains(name) && (is_update || !value.is_absent()) && !agrees) {
      return fmt::format("{} is part of its id, so it must be {}", name, abbreviate((*parts)[at]));
    }
  }
  return std::nullopt;
}

std::optional<std::string> fault_of_value(const Attribute& attribute, const Value& value, bool is_update) {
  if (attribute.is_generated) {
    return is_update ? std::optional(fmt::format("the column {} is generated", attribute.name))
                     : std::nullopt;
  }
  if (value.is_absent() && !attribute.operand.is_nullable && (is_update || !attribute.has_default)) {
    return fmt::format("the column {} needs a value", attribute.name);
  }
  if (!json_for(attribute, value)) {
    return fmt::format("the column {} has the type {}, and cannot hold {}", attribute.name,
                       attribute.declared_type, abbreviate(to_sql(value)));
  }
  return std::nullopt;
}

std::optional<std::string> lacking_column(const Relation& relation, const Row& row) {
  for (const auto& [key, value] : row.metadata.entries()) {
    if (has_nul(value) || !is_storable_text(key)) {
      return fmt::format("the key {} has a NUL character, which PostgreSQL cannot store",
                         to_json(abbreviate(key)));
    }
    if (!relation.metadata && !relation.keys.contains(key)) {
      std::vector<std::string> names;
      std::ranges::transform(relation.attributes, std::back_inserter(names), &Attribute::name);
      return fmt::format("the table has no column for the key {}{}", abbreviate(key),
                         did_you_mean(key, names));
    }
  }
  if (has_nul(row.document) || has_nul(row.uri)) {
    return "it has a NUL character, which PostgreSQL cannot store";
  }
  if (!relation.document && !row.document.is_absent()) {
    return "the table has no column for a document";
  }
  if (!relation.uri && !row.uri.is_absent()) {
    return "the table has no column _uri for a URI";
  }
  if (!relation.vectors && !row.embedding.empty()) {
    return "the table has no vector column for an embedding";
  }
  return std::nullopt;
}

// As when rows are copied whole from a table in which that column has no role.
std::optional<std::string> stray_document(const Relation& relation, const Row& row) {
  if (!relation.document || !row.document.is_absent()) {
    return std::nullopt;
  }
  const std::string& name = relation.attributes[*relation.document].name;
  return row.metadata[name].is_absent()
             ? std::nullopt
             : std::optional(fmt::format(
                   "it has the key {0} and no document, but the column {0} takes the document", name));
}

}  // namespace

std::optional<std::string> json_for(const Attribute& attribute, const Value& value) {
  using enum Operand::Type;
  const Operand& operand = attribute.operand;
  if (value.is_absent() || (operand.type == Json && operand.element_cast.empty())) {
    return exact_json(value);
  }
  if (operand.type == Json) {
    return value.is_array() && has_only(value, attribute.kinds) ? std::optional(exact_json(value))
                                                                : std::nullopt;
  }
  if (operand.type == Float || operand.type == Decimal) {
    return value.is_number() ? std::optional(to_json(value)) : std::nullopt;
  }
  if (const auto moment =
          operand.type == Timestamp && value.is_string() ? parse_moment(value.string()) : std::nullopt) {
    return to_json(timestamp_text(moment->in_utc()));
  }
  const auto parameter = operand.parameter_for(value);
  return parameter ? std::optional(to_json(*parameter)) : std::nullopt;
}

std::vector<std::pair<Relation::Position, const Value*>> values_in_columns(const Relation& relation,
                                                                           const Row& row) {
  std::vector<std::pair<Relation::Position, const Value*>> values;
  for (const auto& [name, at] : relation.keys) {
    if (!relation.is_part_of_id(at)) {
      values.emplace_back(at, &row.metadata[name]);
    }
  }
  if (relation.document) {
    values.emplace_back(*relation.document, &row.document);
  }
  if (relation.uri) {
    values.emplace_back(*relation.uri, &row.uri);
  }
  return values;
}

std::optional<std::string> why_unstorable(const Relation& relation, const Row& row, const Row* updated) {
  if (!relation.fault.empty()) {
    return relation.fault;
  }
  if (relation.id_columns.empty()) {
    return "the table has no column id and no primary key, so its rows cannot be written";
  }
  auto fault = fault_of_id(relation, row, updated != nullptr);
  fault = fault ? fault : lacking_column(relation, row);
  fault = fault || updated != nullptr ? fault : stray_document(relation, row);
  const auto values = values_in_columns(relation, row);
  const auto old_values = values_in_columns(relation, updated != nullptr ? *updated : row);
  for (std::size_t at = 0; at < values.size() && !fault; ++at) {
    if (updated == nullptr || *values[at].second != *old_values[at].second) {
      fault = fault_of_value(relation.attributes[values[at].first], *values[at].second, updated != nullptr);
    }
  }
  return fault;
}

}  // namespace csqld::postgres
