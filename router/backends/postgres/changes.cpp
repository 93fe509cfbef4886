#include "router/backends/postgres/changes.hpp"

#include <fmt/format.h>

#include "parser/base/text.hpp"
#include "parser/values/value_text.hpp"
#include "router/backends/postgres/dialect.hpp"
#include "router/backends/postgres/row_reader.hpp"
#include "router/backends/postgres/storable.hpp"
#include "router/backends/postgres/where.hpp"

namespace csqld::postgres {
namespace {

using Position = Relation::Position;

// As text, 1 and 1.0 differ.
bool is_unchanged(const Value& value, const Value& stored) {
  return value == stored && (value.is_string() || to_json(value) == to_json(stored));
}

// Whether the column is to lose what did not read back exactly.
bool replaces_unread(const RowChange& change, const std::string& column) {
  return change.stored != nullptr && std::ranges::count(change.stored->inexact, column) > 0 &&
         std::ranges::count(change.row->inexact, column) == 0;
}

// What is sent for one row: JSON for its id's columns, and then for those that it sets.
class Record {
 public:
  Record(const Relation& relation, const RowChange& change) : relation_(relation) {
    const Row& row = *change.row;
    const Row* stored = change.stored;
    const auto id = relation.parameters_for_id(id_value(row.id)).value();
    for (std::size_t at = 0; at < id.size(); ++at) {
      set(relation.id_columns[at], to_json(id[at]));
      has_infinity = has_infinity || relation.id_parts[at].stands_for_many(id[at]);
    }
    const auto values = values_in_columns(relation, row);
    const auto old_values = values_in_columns(relation, stored != nullptr ? *stored : row);
    for (std::size_t at = 0; at < values.size(); ++at) {
      const auto [column, value] = values[at];
      const Attribute& attribute = relation.attributes[column];
      const bool is_left_alone = stored != nullptr ? is_unchanged(*value, *old_values[at].second) &&
                                                         !replaces_unread(change, attribute.name)
                                                   : value->is_absent() && !attribute.has_default;
      if (is_left_alone || attribute.is_generated) {
        continue;
      }
      if (value->is_absent() && !attribute.operand.is_nullable) {
        defaults.push_back(column);
      } else {
        set(column, json_for(attribute, *value).value_or(to_json(*value)));
      }
    }
    if (relation.vectors && !change.keeps_vector()) {
      std::string vector;
      append_json_vector(vector, row.embedding);
      set(relation.vectors->column, row.embedding.empty() ? "null" : to_json(vector));
    }
    if (relation.metadata) {
      set_keys(change);
    }
    json += '}';
  }

  std::vector<Position> columns;
  std::vector<Position> defaults;
  std::string json;
  bool has_infinity = false;  // in its id

 private:
  void set(Position column, const std::string& value) {
    json += fmt::format(R"({}"c{}":)", json.empty() ? '{' : ',', column);
    json += value;
    columns.push_back(column);
  }

  void set_keys(const RowChange& change) {
    const bool sets_all = change.stored == nullptr ||
                          replaces_unread(change, relation_.attributes[relation_.metadata.value()].name);
    std::vector<std::string> entries;
    for (const auto& [key, value] : change.row->metadata.entries()) {
      if (!relation_.keys.contains(key) && (sets_all || !is_unchanged(value, change.stored->metadata[key]))) {
        entries.push_back(to_json(key) + ':' + exact_json(value));
      }
    }
    for (const std::string& key :
         change.stored == nullptr ? std::span(change.row->null_keys) : std::span<const std::string>()) {
      entries.push_back(to_json(key) + ":null");
    }
    Value::Array removed;
    for (std::string& key : change.removed_keys()) {
      if (!relation_.keys.contains(key)) {
        removed.emplace_back(std::move(key));
      }
    }
    if (sets_all && change.stored != nullptr) {
      for (const auto& [hiding, at] : relation_.keys) {
        removed.emplace_back(hiding);
      }
    }
    if (sets_all || !entries.empty() || !removed.empty()) {
      set(relation_.metadata.value(), '{' + join(entries, ",") + '}');
      json += R"(,"removed":)" + to_json(Value(std::move(removed)));
    }
  }

  const Relation& relation_;
};

// Neighbouring rows that one statement can store.
struct Run {
  bool are_stored = false;
  std::vector<Position> columns;
  std::vector<Position> defaults;
  std::vector<std::string> records;
  bool has_infinity = false;
};

std::string test_part_of_id(const Attribute& attribute, const std::string& value, bool may_be_infinity) {
  const Operand& part = attribute.operand;
  if (may_be_infinity && (part.type == Operand::Type::Date || part.type == Operand::Type::Timestamp)) {
    return test_time_as_read(attribute.sql(), value);
  }
  const std::string equal = fmt::format("{} {} {}", attribute.comparable(attribute.sql()), part.own("="),
                                        attribute.comparable(value));
  return part.type == Operand::Type::Text && !part.indexed.empty()
             ? fmt::format(R"({} AND {} = {}::text COLLATE "C")", equal, part.sql, value)
             : equal;
}

std::string sql_to_store(const Relation& relation, const Run& run) {
  std::vector<std::string> declared = {"removed text[]"};
  std::vector<std::string> names;
  std::vector<std::string> values;
  std::vector<std::string> same_id;
  std::vector<std::string> assignments;
  for (const Position at : run.defaults) {
    assignments.push_back(quoted_name(relation.attributes[at].name) + " = DEFAULT");
  }
  for (const Position at : run.columns) {
    const Attribute& attribute = relation.attributes[at];
    declared.push_back(fmt::format("c{} {}", at, attribute.declared_type));
    names.push_back(quoted_name(attribute.name));
    const std::string& value = values.emplace_back(fmt::format("r.c{}", at));
    if (relation.is_part_of_id(at)) {
      same_id.push_back(test_part_of_id(attribute, value, run.has_infinity));
    } else if (at == relation.metadata) {
      if (run.are_stored) {
        same_id.push_back(
            fmt::format("coalesce(jsonb_typeof({}::jsonb), 'null') IN ('object', 'null')", attribute.sql()));
      }
      assignments.push_back(
          fmt::format("{0} = (CASE WHEN jsonb_typeof({1}::jsonb) = 'object' THEN {1}::jsonb - r.removed ELSE "
                      "'{{}}' END) || "
                      "{2}::jsonb",
                      names.back(), attribute.sql(), value));
    } else {
      assignments.push_back(fmt::format("{} = {}", names.back(), value));
    }
  }
  const std::string records = fmt::format("json_to_recordset($1::json) r ({})", fmt::join(declared, ", "));
  if (run.are_stored) {
    return fmt::format("UPDATE {} t SET {} FROM {} WHERE {}", relation.sql, fmt::join(assignments, ", "),
                       records, fmt::join(same_id, " AND "));
  }
  return fmt::format(
      "INSERT INTO {0} ({1}) OVERRIDING SYSTEM VALUE SELECT {2} FROM {3} WHERE NOT EXISTS (SELECT FROM {0} t "
      "WHERE {4})",
      relation.sql, fmt::join(names, ", "), fmt::join(values, ", "), records, fmt::join(same_id, " AND "));
}

std::string rows_with_ids(const Relation& relation, std::span<const RowChange> changes,
                          Parameters& parameters) {
  std::vector<std::string> ids;
  std::ranges::transform(changes, std::back_inserter(ids), &RowChange::id);
  std::vector<Predicate> leftover;
  const std::string where = translate(Predicate::among_ids(ids), relation, parameters, leftover);
  if (!leftover.empty()) {
    throw Error(ErrorCode::InvalidRow,
                "a column of its id can be NULL, so its rows cannot be found by their ids");
  }
  return fmt::format(" FROM {} t WHERE {}", relation.sql, where);
}

[[noreturn]] void throw_row_skipped() {
  throw Error(ErrorCode::Conflict,
              "PostgreSQL left a row as it was: another program has just changed it, a policy or a trigger "
              "forbids the change, or its metadata is JSON but no object");
}

// The order is kept, as a row may refer to one before it.
std::vector<Run> runs_of(const Relation& relation, std::span<const RowChange> changes,
                         std::size_t most_rows) {
  std::vector<Run> runs;
  for (const RowChange& change : changes) {
    Record record(relation, change);
    const bool is_stored = change.stored != nullptr;
    if (is_stored && record.columns.size() == relation.id_columns.size() && record.defaults.empty()) {
      continue;
    }
    if (runs.empty() || runs.back().are_stored != is_stored || runs.back().columns != record.columns ||
        runs.back().defaults != record.defaults || runs.back().records.size() == most_rows) {
      runs.push_back({is_stored, std::move(record.columns), std::move(record.defaults)});
    }
    runs.back().has_infinity = runs.back().has_infinity || record.has_infinity;
    runs.back().records.push_back(std::move(record.json));
  }
  return runs;
}

// Shows the guard the stored rows that the statement gives, and then those that it did not.
void check_old_rows(Statement& statement, const RowReader& reader, std::span<const RowChange> changes,
                    const WriteGuard& guard) {
  const auto unseen = std::make_shared<std::unordered_map<std::string_view, const Row*>>();
  for (const RowChange& change : changes) {
    unseen->emplace(change.id(), change.stored);
  }
  statement.on_row = [reader, unseen, &guard](const Result& result) {
    const Row now = reader.read(result);
    const auto read = unseen->extract(now.id);
    if (!read) {
      throw_changed_meanwhile(now.id);
    }
    guard.check_old(*read.mapped(), &now);
  };
  statement.on_end = [unseen, &guard](const Result& /*end*/) {
    for (const auto& [id, read] : *unseen) {
      guard.check_old(*read, nullptr);
    }
  };
}

Statement statement_to_check_old(const Relation& relation, std::span<const RowChange> changes,
                                 const WriteGuard& guard) {
  const RowReader reader(relation, Fields::all());
  Statement statement;
  statement.sql = reader.select() + rows_with_ids(relation, changes, statement.parameters) +
                  (relation.can_lock_rows ? " FOR NO KEY UPDATE" : "");
  check_old_rows(statement, reader, changes, guard);
  return statement;
}

// As char(4) does with a space at the end, and numeric(6, 2) with 1.5.
bool may_respell_ids(const Relation& relation) {
  return std::ranges::any_of(relation.id_columns, [&](Position at) {
    const Attribute& attribute = relation.attributes[at];
    const Operand::Type type = attribute.operand.type;
    return type != Operand::Type::Integer && type != Operand::Type::Uuid && attribute.type_name != "text";
  });
}

Statement statement_to_read_back(const CollectionInfo& collection, std::span<const RowChange> changes,
                                 const WriteGuard& guard) {
  const Relation& relation = relation_of(collection);
  const RowReader reader(
      relation, guard.check_stored ? Fields{.document = true, .metadata = true, .uri = true} : Fields());
  const auto unseen = std::make_shared<std::set<std::string>>();
  for (const RowChange& change : changes) {
    if (change.stored == nullptr) {
      unseen->insert(change.row->id);
    }
  }
  Statement statement;
  statement.sql = reader.select() + rows_with_ids(relation, changes, statement.parameters);
  statement.on_row = [reader, unseen, &collection, &guard](const Result& result) {
    const Row row = reader.read(result);
    unseen->erase(row.id);
    if (guard.check_stored) {
      guard.check_stored(collection, row);
    }
  };
  statement.on_end = [unseen](const Result& /*end*/) {
    if (!unseen->empty()) {
      throw Error(ErrorCode::InvalidRow, fmt::format("the new row {} would not be found under that id; spell "
                                                     "it as the table does, and keep the row within any view",
                                                     shown_id(*unseen->begin())));
    }
  };
  return statement;
}

}  // namespace

std::vector<Statement> statements_to_store(const CollectionInfo& collection,
                                           std::span<const RowChange> changes, std::size_t most_rows,
                                           const WriteGuard& guard) {
  const Relation& relation = relation_of(collection);
  std::vector<RowChange> updates;
  std::ranges::copy_if(changes, std::back_inserter(updates),
                       [](const RowChange& change) { return change.stored != nullptr; });
  std::vector<Statement> statements;
  if (guard.check_old && !updates.empty()) {
    statements.push_back(statement_to_check_old(relation, updates, guard));
  }
  for (const Run& run : runs_of(relation, changes, most_rows)) {
    Statement& statement = statements.emplace_back(sql_to_store(relation, run));
    statement.parameters.add('[' + join(run.records, ",") + ']');
    statement.on_end = [sent = run.records.size()](const Result& end) {
      if (end.rows_affected() != sent) {
        throw_row_skipped();
      }
    };
  }
  if (guard.check_stored || (updates.size() < changes.size() && may_respell_ids(relation))) {
    statements.push_back(statement_to_read_back(collection, changes, guard));
  }
  return statements;
}

std::vector<Statement> statements_to_remove(const Relation& relation, std::span<const RowChange> removals,
                                            const WriteGuard& guard) {
  if (relation.id_columns.empty()) {
    throw Error(ErrorCode::InvalidRow, why_unstorable(relation, {}, nullptr).value());
  }
  Parameters parameters;
  const std::string rows = rows_with_ids(relation, removals, parameters);
  std::vector<Statement> statements;
  if (guard.check_old && !relation.can_lock_rows) {
    statements.push_back(statement_to_check_old(relation, removals, guard));
  }
  Statement& remove = statements.emplace_back("DELETE" + rows, parameters);
  // A role that may delete need not be one that may lock.
  if (guard.check_old && relation.can_lock_rows) {
    const RowReader reader(relation, Fields::all());
    remove.sql += " RETURNING " + reader.columns();
    check_old_rows(remove, reader, removals, guard);
  }
  statements.emplace_back("SELECT" + rows + " LIMIT 1", parameters,
                          [](const Result&) { throw_row_skipped(); });
  return statements;
}

}  // namespace csqld::postgres
