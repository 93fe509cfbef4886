#pragma once

#include "parser/values/predicate.hpp"
#include "router/backends/postgres/relation.hpp"

namespace csqld::postgres {

// SQL that is true of every row that passes, and false or NULL of the others if it is exact.
struct Condition {
  std::string sql = "TRUE";
  bool is_exact = true;

  static Condition unknown() { return {"TRUE", false}; }
  static Condition joined(Connective connective, const std::vector<Condition>& parts);
  Condition operator&&(const std::string& more) const { return joined(Connective::And, {*this, {more}}); }
  Condition negated() const;
};

// The terms that the result does not test exactly are added to `leftover`.
std::string translate(const Predicate& filter, const Relation& relation, Parameters& parameters,
                      std::vector<Predicate>& leftover);

Condition test_values(const Operand& operand, const ValueSet& values, Parameters& parameters);
// The ids are of several columns, and each is a parameter for each.
std::string test_ids(const Relation& relation, const std::vector<Value>& ids, Parameters& parameters);

// What a jsonb must contain for a Json operand to be, or to hold, this JSON.
std::string containing(const Operand& operand, const std::string& json);
// Whether jsonb finds it equal to just those values that we do.
bool is_safe_in_jsonb(const Value& scalar);

// That a stored date or time is read as the one that is sought. An infinity stands for every far-off year.
std::string test_time_as_read(std::string_view stored, std::string_view sought);

}  // namespace csqld::postgres
