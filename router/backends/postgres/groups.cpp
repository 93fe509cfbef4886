#include "router/backends/postgres/groups.hpp"

#include <fmt/format.h>

#include "router/backends/postgres/order.hpp"
#include "router/io/json_reader.hpp"

namespace csqld::postgres {
namespace {

// The server's numbers have no limits, and a sum of them is ours only well within ours.
std::optional<Value> if_in_range(Value number) {
  return number.is_integer() || (number.is_number() && std::abs(number.number()) < kLargestSafeNumber)
             ? std::optional(std::move(number))
             : std::nullopt;
}

// In JSON, 2.0 is no integer.
std::optional<Value> json_number(std::string_view text) {
  const Value number = decimal_value(text);
  return if_in_range(number.is_integer() && text.find('.') != std::string_view::npos ? Value(number.number())
                                                                                     : number);
}

std::string extreme(bool is_least, const std::string& sql) {
  return fmt::format("{}({})", is_least ? "min" : "max", sql);
}

}  // namespace

bool can_group(const Relation& relation, const Grouping& grouping) {
  constexpr std::size_t kMostValues = 300;
  Parameters unused;
  const auto is_plain = [&](const Column& column) {
    return relation.operand_for(column, unused).has_value();
  };
  return grouping.keys.size() + grouping.aggregates.size() <= kMostValues &&
         std::ranges::all_of(
             grouping.keys,
             [&](const Column& key) { return key.source == Column::Source::Collection || is_plain(key); }) &&
         std::ranges::all_of(grouping.aggregates, [&](const Aggregate& aggregate) {
           return !aggregate.argument ||
                  (aggregate.is_extreme() ? has_our_order(relation, *aggregate.argument)
                                          : is_plain(*aggregate.argument));
         });
}

GroupReader::GroupReader(const TableScan& scan) : scan_(scan), parameters_(scan.parameters) {
  const auto operand_of = [&](const Column& column) {
    return scan.relation->operand_for(column, parameters_).value_or(Operand());
  };
  for (const Column& key : scan.grouping->keys) {
    group_by(operand_of(key));
  }
  for (const auto& [function, argument, distinct] : scan.grouping->aggregates) {
    const Operand operand = argument ? operand_of(*argument) : Operand{.sql = "*"};
    if (distinct) {
      // Each value is then a share of its own.
      group_by(operand);
    } else if (function == AggregateFunction::Count) {
      const int at = select(fmt::format("count({})", operand.or_null()));
      reads_.emplace_back([at](const Result& row) { return Value(row.integer(at)); });
    } else if (function != AggregateFunction::Min && function != AggregateFunction::Max) {
      add_sum(operand, function == AggregateFunction::Avg);
    } else if (operand.type == Operand::Type::Json) {
      add_json_extreme(operand, function == AggregateFunction::Min);
    } else {
      add_extreme(operand, function == AggregateFunction::Min);
    }
  }
}

int GroupReader::select(std::string sql) {
  selected_.push_back(std::move(sql));
  return static_cast<int>(selected_.size() - 1);
}

// The operand's column must be the next that is selected.
bool GroupReader::guesses(const Operand& operand, Kind kind) {
  std::atomic<bool>& was_wrong = scan_.relation->guesses->was_wrong(operand.key, kind);
  if (operand.key.empty() || was_wrong) {
    return false;
  }
  guesses_.push_back(
      {was_wrong, kind == Kind::String ? std::optional(static_cast<int>(selected_.size())) : std::nullopt});
  return true;
}

void GroupReader::group_by(const Operand& key) {
  const Operand operand = guesses(key, Kind::String) ? Operand{.sql = key.text} : key;
  grouped_.push_back(operand.sql);
  reads_.emplace_back([operand, at = select(operand.selected())](const Result& row) {
    const Value value = operand.read(row, at);
    const bool is_rounded = operand.type == Operand::Type::Json && value.is_number();
    return is_rounded && std::abs(value.number()) >= kLargestSafeNumber ? std::nullopt : std::optional(value);
  });
}

void GroupReader::add_sum(const Operand& operand, bool with_count) {
  using enum Operand::Type;
  const auto type = operand.type;
  std::string numbers = type == Integer || type == Decimal ? operand.sql : "NULL::int4";
  if (type == Float) {
    numbers = operand.as_read();
  } else if (type == Json) {
    // The cast refuses any other kind.
    numbers = guesses(operand, Kind::Number) ? fmt::format("nullif({}, 'null')::numeric", operand.sql)
                                             : operand.json_numbers("numeric");
  }
  const int at = select(fmt::format("sum({})::text", numbers));
  if (with_count) {
    select(fmt::format("count({})", numbers));
  }
  reads_.emplace_back([type, at, with_count](const Result& row) -> std::optional<Value> {
    if (row.is_null(at)) {
      return Value();
    }
    auto sum = type == Json ? json_number(row.bytes(at)) : if_in_range(decimal_value(row.bytes(at)));
    if (sum && type == Float) {
      sum = sum->number();
    }
    return sum && with_count ? Value(Value::Array{*sum, row.integer(at + 1)}) : sum;
  });
}

void GroupReader::add_json_extreme(const Operand& operand, bool is_least) {
  const int at = select(extreme(is_least, operand.json_numbers("numeric")) + "::text");
  select(extreme(is_least, operand.json_strings()));
  select(fmt::format("bool_or(jsonb_typeof({}) IN ('boolean', 'array', 'object'))", operand.sql));
  reads_.emplace_back([at, is_least](const Result& row) -> std::optional<Value> {
    if (row.integer(at + 2) != 0) {
      return std::nullopt;
    }
    if (!row.is_null(at) && (is_least || row.is_null(at + 1))) {
      return json_number(row.bytes(at));
    }
    return row.is_null(at + 1) ? Value() : Value(row.bytes(at + 1));
  });
}

void GroupReader::add_extreme(const Operand& operand, bool is_least) {
  using enum Operand::Type;
  Operand result = operand.type == Uuid ? operand.as_text() : operand;
  if (operand.type == Boolean) {
    result.sql = fmt::format("{}({})", is_least ? "bool_and" : "bool_or", operand.sql);
  } else {
    result.sql = extreme(is_least, result.type == Text ? result.in_byte_order() : result.sql);
  }
  const int at = select(result.selected());
  reads_.emplace_back([result, at](const Result& row) -> std::optional<Value> {
    const Value value = result.read(row, at);
    // A NaN hides the value that was wanted.
    return value.is_absent() && !row.is_null(at) ? std::nullopt : std::optional(value);
  });
}

Statement GroupReader::statement(std::size_t limit) const {
  Statement statement{.parameters = parameters_};
  statement.sql = fmt::format("SELECT {}{} {}{} LIMIT {}", fmt::join(selected_, ", "), scan_.source(),
                              grouped_.empty() ? "HAVING TRUE" : "GROUP BY ", fmt::join(grouped_, ", "),
                              statement.parameters.count(limit));
  return statement;
}

void GroupReader::check_guesses(const Result& result) const {
  for (const auto& [was_wrong, column] : guesses_) {
    if (column && may_be_other_json(result.bytes(*column))) {
      was_wrong = true;
    }
  }
}

void GroupReader::note_refusal() const {
  for (const auto& [was_wrong, column] : guesses_) {
    if (!column) {
      was_wrong = true;
    }
  }
}

bool GroupReader::has_guessed_wrong() const {
  return std::ranges::any_of(guesses_, [](const Guess& guess) { return guess.was_wrong.load(); });
}

std::optional<Row> GroupReader::read(const Result& result) const {
  Row group;
  try {
    for (const Read& read_one : reads_) {
      auto value = read_one(result);
      if (!value) {
        return std::nullopt;
      }
      group.computed.push_back(std::move(*value));
    }
  } catch (const MalformedJson&) {
    return std::nullopt;
  }
  return group;
}

}  // namespace csqld::postgres
