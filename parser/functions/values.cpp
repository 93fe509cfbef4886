// Functions of values of any kind: choices, comparisons and lists.
#include <simdjson.h>

#include <algorithm>

#include "parser/functions/calendar.hpp"
#include "parser/functions/implementations.hpp"
#include "parser/values/pattern.hpp"

namespace csqld::functions {
namespace {

bool have_an_order(const Value& a, const Value& b) {
  return a.kind() == b.kind() && (a.is_number() || a.is_string());
}

template <class Beats>
Value best_of(const Arguments& arguments, Beats beats) {
  const ValueType type = arguments.are_times() ? ValueType::Time : ValueType::Any;
  const Value* best = arguments.all().front();
  for (const Value* value : arguments.all()) {
    best =
        best->is_absent() || (!value->is_absent() && beats(compare_as(type, *value, *best))) ? value : best;
  }
  return *best;
}

Value from_json(simdjson::dom::element json) {
  if (json.is_array()) {
    Value::Array elements;
    for (const simdjson::dom::element child : json.get_array()) {
      elements.push_back(from_json(child));
    }
    return Value(std::move(elements));
  }
  if (json.is_object()) {
    return Value(Value::Object{simdjson::minify(json)});
  }
  if (json.is_number()) {
    return json.is_int64() ? Value(json.get_int64().value_unsafe()) : Value(json.get_double().value_unsafe());
  }
  if (json.is_string()) {
    return json.get_string().value_unsafe();
  }
  return json.is_bool() ? Value(json.get_bool().value_unsafe()) : Value();
}

// Metadata and vectors are passed along as JSON.
Value opened(const Value::Object& object, const Value* key) {
  simdjson::dom::parser parser;
  auto json = parser.parse(object.json);
  if (key != nullptr) {
    json = json.at_key(key->string());
  }
  return json.error() == simdjson::SUCCESS ? from_json(json.value_unsafe()) : Value();
}

Value element_at(const Value& list, const Value& position) {
  if (!list.is_array() || !position.is_integer()) {
    return {};
  }
  const std::int64_t size = std::ssize(list.array());
  const std::int64_t index = position.integer() < 0 ? size + position.integer() : position.integer() - 1;
  return index >= 0 && index < size ? list.array()[static_cast<std::size_t>(index)] : Value();
}

}  // namespace

Value coalesce(const Arguments& arguments) {
  return best_of(arguments, [](std::weak_ordering /*order*/) { return false; });
}

Value least(const Arguments& arguments) {
  return best_of(arguments, [](std::weak_ordering order) { return std::is_lt(order); });
}

Value greatest(const Arguments& arguments) {
  return best_of(arguments, [](std::weak_ordering order) { return std::is_gt(order); });
}

Value null_if(const Arguments& arguments) {
  return arguments[0] == arguments[1] ? Value() : arguments[0];
}

Value is_equal(const Arguments& arguments) {
  return !arguments[0].is_absent() && arguments[0] == arguments[1];
}

Value is_less(const Arguments& arguments) {
  return have_an_order(arguments[0], arguments[1]) && arguments[0] < arguments[1];
}

Value is_at_most(const Arguments& arguments) {
  return have_an_order(arguments[0], arguments[1]) && arguments[0] <= arguments[1];
}

// The value, a Pattern::Operator, a pattern that differs from row to row, and perhaps an escape character.
Value matches(const Arguments& arguments) {
  const auto op = static_cast<Pattern::Operator>(arguments.whole(1));
  const bool takes_scalars = op == Pattern::Operator::Contains || op == Pattern::Operator::Has;
  if (takes_scalars ? !arguments[2].is_scalar() : !arguments[2].is_string()) {
    return false;
  }
  const auto escape = arguments.size() > 3 ? std::optional(arguments[3].string()) : std::nullopt;
  try {
    const Pattern pattern(op, arguments[2], Pattern::kMostRegexBytes, escape);
    require_brief_match(arguments[0], pattern.program_size());
    return pattern.matches(arguments[0]);
  } catch (const Error& error) {
    throw FunctionError(error.what(), error.code());
  }
}

Value list(const Arguments& arguments) {
  Value::Array elements;
  std::size_t bytes = 0;
  for (const Value* value : arguments.all()) {
    arguments.require_room(bytes += value->bytes());
    elements.push_back(*value);
  }
  return Value(std::move(elements));
}

Value element(const Arguments& arguments) {
  if (arguments[0].kind() != Kind::Object) {
    return element_at(arguments[0], arguments[1].canonical());
  }
  return arguments[1].is_string()
             ? opened(arguments[0].object(), &arguments[1])
             : element_at(opened(arguments[0].object(), nullptr), arguments[1].canonical());
}

Value array_length(const Arguments& arguments) {
  const auto size_of = [](const Value& value) {
    return value.is_array() ? Value(value.array().size()) : Value();
  };
  return arguments[0].kind() == Kind::Object ? size_of(opened(arguments[0].object(), nullptr))
                                             : size_of(arguments[0]);
}

}  // namespace csqld::functions
