#pragma once

#include "planner/binding/query.hpp"

namespace csqld {

// How a column is compared with a string.
struct Comparing {
  bool for_equality = false;
  bool by_time = false;
};

// The one form in which a store gives the values of a key.
struct KeySpelling {
  Spelling form = Spelling::Uuid;
  std::string holder;          // such as "day of table t"
  bool is_everywhere = false;  // or else other collections may hold any string there
};

std::optional<KeySpelling> spelling_of(const Origin& origin);
// Whether each collection has a timestamp column there.
bool has_only_stored_times(const std::optional<Origin>& origin);

// An id that csqld makes up for the rows of a table: a JSON text of its key's columns, or a hash of them all.
struct MadeUpId {
  std::string description;
  bool is_hash = false;
  bool is_easily_mistaken = false;  // for one of the table's columns
};

std::optional<MadeUpId> made_up_id(const Origin& origin);
// Its description, if it is easily mistaken.
std::optional<std::string> describe_misleading_id(const Origin& origin);
bool looks_made_up(const Value& id);

// What to say if one of the values is not in that form.
std::optional<std::string> first_misspelling(const KeySpelling& spelling, std::span<const Value> values,
                                             Comparing comparing);

}  // namespace csqld
