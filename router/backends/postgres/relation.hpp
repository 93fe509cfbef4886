#pragma once

#include "config/catalog/catalog.hpp"
#include "router/backends/postgres/kind_guesses.hpp"
#include "router/backends/postgres/operand.hpp"

namespace csqld::postgres {

// A column. In SQL its table is called `t`.
struct Attribute {
  std::string name;
  std::int64_t type = 0;                 // under any domains
  std::optional<std::int64_t> modifier;  // as a reply must give it, if that is known and matters
  std::string type_name;
  std::string declared_type;  // as SQL
  std::string enum_under;     // as SQL, if it is a domain over an enum
  Operand operand;
  Kinds kinds;  // an array counts as its elements
  bool has_default = false;
  bool is_generated = false;
  bool is_readable = true;

  std::string sql() const { return "t." + quoted_name(name); }
  // For a value of its type. A domain over an enum has no operators.
  std::string comparable(const std::string& value) const {
    return enum_under.empty() ? value : value + "::" + enum_under;
  }
};

// A table or a view, and which of its columns is what in a row. Immutable, but for its guesses.
struct Relation {
  using Position = std::size_t;  // in `attributes`

  struct Vectors {
    Position column = 0;
    std::string schema;  // of pgvector, quoted
    bool may_have_index = false;
    bool index_can_go_on = false;  // past its first candidates
    std::string index_cast;        // the type to which its index casts it, if it does
    std::size_t index_lists = 0;   // if that is an ivfflat
  };

  std::string cluster;  // tells its server from others, if it can be known
  std::int64_t oid = 0;
  std::string sql;  // its name
  std::vector<Attribute> attributes;
  std::string fault;  // why it cannot be used, if it cannot

  std::vector<Position> id_columns;  // none if the id is a hash of the row
  std::vector<Operand> id_parts;
  bool is_id_given = false;  // by the settings
  bool has_unique_ids = false;
  bool can_lock_rows = false;
  bool can_be_locked = false;
  // Only an ordinary table can. A kept plan locks every partition, and on many servers it goes on applying
  // the row policies of roles that have since been revoked.
  bool can_keep_plans = false;
  // The order in which it is paged. Several rows may have one value, and the first part may be NULL.
  std::vector<Operand> paging_key;
  std::optional<Position> document;
  std::optional<Position> uri;
  std::optional<Position> metadata;
  bool has_metadata_index = false;
  std::optional<Vectors> vectors;
  ByName<Position> keys;
  std::shared_ptr<KindGuesses> guesses = std::make_shared<KindGuesses>();

  bool is_part_of_id(Position at) const { return std::ranges::count(id_columns, at) > 0; }
  // Nothing for what only the router can work out.
  std::optional<Operand> operand_for(const Column& column, Parameters& parameters) const;
  // A parameter for each part of the id. Nothing if no row can have it.
  std::optional<std::vector<std::string>> parameters_for_id(const Value& id) const;

  // Throws a CollectionChanged from a pipeline unless the table is still this one, with these columns.
  Statement check_of_shape() const;
  // For the front of a pipeline that may use a kept plan: it throws a CollectionChanged if the table has got
  // row policies. Further columns may be appended to it.
  Statement check_of_policies() const;
  void require_usable() const;
};

// The values that the id of a row with several key columns is made of; none if it is no such id.
Value::Array parts_of_id(const Value& id);

}  // namespace csqld::postgres
