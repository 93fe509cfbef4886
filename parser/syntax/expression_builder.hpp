#pragma once

#include <string_view>
#include <vector>

#include "parser/syntax/parse.hpp"

namespace csqld {

// Builds expressions from the grammar's actions, on a stack, and enforces the limits on a statement's size.
// Each action gets the text that was matched. A literal is held until an action uses it.
class ExpressionBuilder {
 public:
  using Text = std::string_view;
  using Type = syntax::Expression::Type;

  ExpressionBuilder(Text query, const Parameters& parameters, ParseLimits limits)
      : query_(query), parameters_(parameters), limits_(limits) {
    stack_.reserve(4);
  }

  syntax::Expression pop();
  [[noreturn]] void expected(std::string_view what, const char* where) const;
  [[noreturn]] void refuse(std::string_view message, const char* where) const;
  void note_comment(Text text) { last_comment_ = text; }
  void descend(Text text);
  void ascend(Text /*text*/) { --depth_; }

  // Literals
  void string(Text text);
  void backslash(Text text) { hold(text, "\\"); }
  void number(Text text);
  void parameter(Text text);
  void boolean(Text text, bool value) { hold(text, value); }
  void null(Text text) { hold(text, Value()); }
  void push_literal(Text text);
  void as_literal(Text text);
  void literal_type(Text text) { literal_type_ = text; }
  void typed_literal(Text text);

  // Columns
  void first_name(Text text);
  void further_name(Text text) { top().name.push_back(name(text)); }
  void subscript(Text text);

  // Nodes of a known number of operands, which are on the stack
  void reduce(Text text, Type type, std::size_t operands);
  void join(Text text, Type type);
  void filter(Text text);

  // Nodes that are open on the stack while they take their operands. Some take the last one as their first.
  void open(Text text, Type type);
  void open_call(Text text);
  void open_operator(Text text);
  void open_minus(Text text);
  void open_cast(Text text);
  void open_extract(Text text);
  void open_in(Text text);
  void open_match(Text text, Pattern::Operator op);
  void argument(Text text);
  void when(Text text);
  void element(Text text);
  void distinct_argument(Text /*text*/) { top().distinct = true; }
  void worded_separator(Text text);
  void unit(Text text);
  void interval_unit(Text text);
  void no_else(Text /*text*/) { top().operands.emplace_back(); }
  void close(Text text);

 protected:
  syntax::Expression& top() { return stack_.back(); }
  std::size_t offset_of(Text text) const { return static_cast<std::size_t>(text.data() - query_.data()); }
  Text after(Text text) const { return query_.substr(offset_of(text) + text.size()); }
  // Without the blanks and comments that its last token took.
  Text as_written(Text text) const;
  std::string name(Text text) const;
  Value take_value() { return std::move(value_); }
  const Value& value() const { return value_; }
  std::size_t value_offset() const { return value_offset_; }
  std::uint16_t& highest() { return highest_; }
  void count_term(std::size_t offset);
  void count_bytes(std::size_t bytes, std::size_t offset);

 private:
  void hold(Text text, Value value);
  void wrap(Type type);
  void list_value(Value value, std::size_t offset);

  Text query_;
  const Parameters& parameters_;
  ParseLimits limits_;

  std::vector<syntax::Expression> stack_;
  std::vector<Value::Array> lists_;  // the literals of each open list
  Value value_;
  std::size_t value_offset_ = 0;
  Text literal_type_;
  Text last_comment_;

  std::size_t depth_ = 0;
  std::uint16_t highest_ = 0;
  std::size_t terms_ = 0;
  std::size_t list_values_ = 0;
  std::size_t parameter_bytes_ = 0;
};

}  // namespace csqld
