#pragma once

#include <functional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "parser/base/error.hpp"

struct pg_result;

namespace csqld::postgres {

// The values of one statement. Each method gives the SQL that stands for its value.
class Parameters {
 public:
  struct Parameter {
    std::string value;
    bool is_text = false;  // otherwise the server infers the type, so the statement must use it
    bool is_binary = false;
  };

  // Equal texts are one parameter, so that the server sees two expressions with them as the same.
  std::string text(std::string_view value);
  // With no `type`, it takes that of what it is compared with.
  std::string add(std::string value, std::string_view type = {});
  std::string list(std::span<const std::string> values, std::string_view element_type = {});
  std::string bytes(std::string_view value);
  // It must be compared with a `vector` of pgvector's.
  std::string vector(std::span<const float> numbers);
  std::string count(std::size_t value) { return add(std::to_string(value), "int8"); }

  const std::vector<Parameter>& all() const { return all_; }

 private:
  std::vector<Parameter> all_;
};

std::string quoted_name(std::string_view name);

// One row of a reply, in binary form, or the reply's end. It is valid only during the call that gives it.
class Result {
 public:
  explicit Result(pg_result& result) : result_(result) {}

  bool is_null(int column) const;
  std::string_view bytes(int column) const;
  std::int64_t integer(int column) const;
  double real(int column) const;

  std::size_t rows_affected() const;

  struct Field {
    std::string_view name;
    std::int64_t table = 0;
    std::int64_t type = 0;
    std::int64_t modifier = 0;
  };
  std::vector<Field> fields() const;

 private:
  pg_result& result_;
};

// Of big-endian bytes, with their sign.
std::int64_t integer_in(std::string_view bytes);

struct Statement {
  using Reader = std::function<void(const Result&)>;

  std::string sql;
  Parameters parameters;
  Reader on_row;
  Reader on_end;
  bool is_only_described = false;  // it is not run, and its end gives the fields that it would have
  // Once for each connection, and only in Pool::read(). The server may then keep one plan for all values.
  bool is_prepared = false;
};

// The server refused a statement, and has undone its transaction.
class Refusal : public Error {
 public:
  Refusal(std::string state, const std::string& message)
      : Error(ErrorCode::BackendFailed, message), state_(std::move(state)) {}

  bool is_missing_table() const { return state_ == "42P01"; }
  // A column, or a type or an operator of one.
  bool is_missing_part() const { return state_ == "42703" || state_ == "42704" || state_ == "42883"; }
  bool may_be_missing_label() const { return state_ == "22P02"; }
  // Its table has been altered since it was prepared, or a pooler has changed the connection under it.
  bool may_be_of_stale_statement() const {
    return state_ == "0A000" || state_ == "26000" || state_ == "42P05";
  }
  bool is_about_data() const { return state_.starts_with("22") || state_.starts_with("23"); }
  // Whose fault it is that a write was refused.
  ErrorCode code_for_write() const;

 private:
  std::string state_;  // SQLSTATE
};

}  // namespace csqld::postgres
