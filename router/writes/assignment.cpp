#include "router/writes/assignment.hpp"

#include <fmt/core.h>

#include "parser/base/text.hpp"
#include "parser/syntax/literals.hpp"
#include "parser/values/value_text.hpp"
#include "planner/binding/scope.hpp"
#include "router/io/json_reader.hpp"

namespace csqld {
namespace {

using Source = Column::Source;

[[noreturn]] void refuse_value(const Column& column, std::string_view wanted, const Value& value) {
  throw MalformedJson(fmt::format("{} takes {}, not {}", column.to_sql(), wanted, abbreviate(to_sql(value))));
}

Value text_for(const Column& column, const Value& value) {
  if (!value.is_string() && !value.is_absent()) {
    refuse_value(column, "a string", value);
  }
  return value;
}

Vector vector_for(const Column& column, const Value& value) {
  if (value.kind() == Kind::Object) {
    return vector_of(JsonDocument(value.object().json).root(), "embedding");
  }
  Vector vector;
  if (!value.is_absent() && (!value.is_array() || value.array().empty())) {
    refuse_value(column, "a list of numbers", value);
  }
  for (const Value& element : value.is_array() ? std::span(value.array()) : std::span<const Value>()) {
    const auto number = element.is_number() ? to_vector_element(element.number()) : std::nullopt;
    if (!number) {
      refuse_value(column, "only numbers within the range of 32-bit floats", element);
    }
    vector.push_back(*number);
  }
  return vector;
}

std::vector<Metadata::Entry> entries_for(const Column& column, const Value& value) {
  if (value.is_absent()) {
    return {};
  }
  if (value.kind() != Kind::Object) {
    refuse_value(column, "an object, which a parameter can give", value);
  }
  return to_metadata(JsonDocument(value.object().json).root()).entries();
}

// Those of the row's keys that are columns, and that the new object does not name, not even as null.
void keep_columns(const Row& row, const KeyKinds& columns, const Value& object,
                  std::vector<Metadata::Entry>& entries) {
  const JsonDocument named(object.is_absent() ? "{}" : object.object().json);
  for (const auto& [key, value] : row.metadata.entries()) {
    if (columns.contains(key) && named.root().at_key(key).error() != simdjson::SUCCESS) {
      entries.emplace_back(key, value);
    }
  }
}

void require_flat(const Table& table, const std::vector<Metadata::Entry>& entries) {
  for (const auto& [key, value] : entries) {
    if (const auto problem =
            table.is_relational || value.is_absent() ? std::nullopt : why_not_flat(key, value)) {
      throw MalformedJson(*problem);
    }
  }
}

void assign_all(const Table& table, NumberedRow& line, const std::vector<Column>& columns,
                const std::vector<Value>& values, const Collection* home) {
  Row& row = line.row;
  std::vector<Metadata::Entry> entries = row.metadata.entries();
  std::vector<Metadata::Entry> keys;
  for (std::size_t i = 0; i < columns.size(); ++i) {
    const Column& column = columns[i];
    const Value& value = values[i];
    switch (column.source) {
      case Source::Id:
        if (const bool takes_integers = (table.id_kinds & only(Kind::Number)).any();
            value.is_string() ? value.string().empty()
                              : !(takes_integers && value.canonical().is_integer())) {
          refuse_value(column, takes_integers ? "an integer" : "a string that is not empty", value);
        }
        row.id = id_for(value.canonical());
        break;
      case Source::Document:
        row.document = text_for(column, value);
        break;
      case Source::Uri:
        row.uri = text_for(column, value);
        line.keeps_uri = false;
        break;
      case Source::Embedding:
        row.embedding = vector_for(column, value);
        break;
      case Source::Metadata:
        entries = entries_for(column, value);
        require_flat(table, entries);
        row.null_keys.clear();
        if (const KeyKinds* own = home != nullptr ? home->columns() : nullptr) {
          keep_columns(row, *own, value, entries);
        }
        break;
      default:
        keys.emplace_back(column.name, value);
        std::erase(row.null_keys, column.name);
    }
  }
  require_flat(table, keys);
  std::ranges::move(keys, std::back_inserter(entries));
  row.metadata = Metadata(std::move(entries));
}

}  // namespace

std::vector<Column> bind_targets(const std::vector<syntax::Placed<Column>>& columns,
                                 syntax::Change::Type type) {
  std::vector<Column> targets;
  for (const auto& [column, offset] : columns) {
    if (column.source == Source::Distance || column.source == Source::Collection) {
      refuse(offset,
             fmt::format("{0} cannot be written; a key of that name is metadata.{0}", column.to_sql()));
    }
    if (column.source == Source::Id && type == syntax::Change::Type::Update) {
      refuse(offset, "id cannot be set; INSERT the row under its new id, and DELETE the old one");
    }
    if (std::ranges::find(targets, column) != targets.end()) {
      refuse(offset, fmt::format("{} is given a value twice", column.to_sql()));
    }
    targets.push_back(column);
  }
  return targets;
}

void assign_columns(const Table& table, NumberedRow& line, const std::vector<Column>& columns,
                    const std::vector<Value>& values, const Collection* home) {
  try {
    assign_all(table, line, columns, values, home);
  } catch (const MalformedJson& error) {
    throw RowError(line, error.what());
  }
}

}  // namespace csqld
