#pragma once

#include <optional>
#include <span>
#include <string_view>

#include "parser/base/error.hpp"
#include "parser/values/row.hpp"

namespace csqld {

enum class AggregateFunction : std::uint8_t { Count, Min, Max, Sum, Avg };

// The expression that made the call adds its place in the query.
class FunctionError : public Error {
 public:
  explicit FunctionError(const std::string& message, ErrorCode code = ErrorCode::InvalidQuery)
      : Error(code, message) {}
};

// They are of the kinds that the function asks for.
class Arguments {
 public:
  Arguments(std::span<const Value* const> values, std::size_t room, bool are_times = false)
      : values_(values), room_(room), are_times_(are_times) {}

  std::size_t size() const { return values_.size(); }
  const Value& operator[](std::size_t index) const { return *values_[index]; }
  std::string_view text(std::size_t index) const { return values_[index]->string(); }
  std::int64_t whole(std::size_t index) const { return values_[index]->canonical().integer(); }
  std::span<const Value* const> all() const { return values_; }
  bool are_times() const { return are_times_; }

  // A function calls this before it makes a value that may be far larger than its arguments.
  void require_room(std::size_t bytes) const;

 private:
  std::span<const Value* const> values_;
  std::size_t room_;
  bool are_times_;
};

// In what way a function never turns back as one argument grows, so that a range of its results comes from a
// range of that argument.
enum class Monotony : std::uint8_t {
  None,
  InNumbers,
  InDays,         // it looks only at the date with which a string begins
  RoughlyInDays,  // the time and the zone can move its result by a day or so
};

struct Function {
  std::string_view name;
  // A letter for each: `n`umber, `w`hole number, `s`tring, `d`ate, `l`ist or string, `v`alue but no object,
  // `p`resent, or `a`nything. Those after a | may be left out, and a * repeats the last. Any other value
  // makes the result absent.
  std::string_view parameters;
  std::optional<ValueType> gives;              // none if it gives one of its arguments
  Value (*apply)(const Arguments&) = nullptr;  // null for aggregates and the clock

  // For the manual. Operators, and the functions behind other syntax, have none.
  std::string_view synopsis;
  std::string_view meaning;
  std::string_view example;
  std::string_view other_names;  // between blanks

  Monotony monotony = Monotony::None;
  bool is_costly = false;  // its time does not follow from the size of a row
  std::optional<AggregateFunction> aggregate;

  std::size_t fewest_arguments() const;
  std::size_t most_arguments() const;
  char parameter(std::size_t index) const;
  Kinds kinds_of(std::size_t index) const;
  bool accepts(std::size_t index, const Value& value) const;
  bool is_operator() const { return name.front() < 'a'; }
};

std::span<const Function> all_functions();

// One of those in the manual, by any of its names in any case. Null if there is none.
const Function* find_function(std::string_view name);
// Those names, for completion and for "did you mean".
const std::vector<std::string>& function_names();

// Any function, by the name that the table has for it.
const Function& function_named(std::string_view name);

}  // namespace csqld
