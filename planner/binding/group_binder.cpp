#include "planner/binding/group_binder.hpp"

#include <fmt/format.h>

#include "parser/base/text.hpp"

namespace csqld {
namespace {

bool counts_rows(const syntax::Expression& call) {
  const syntax::Expression& argument = call.operands.front();
  return aggregate_called(call)->aggregate == AggregateFunction::Count && !call.distinct &&
         (argument.type == syntax::Expression::Type::Star ||
          (argument.type == syntax::Expression::Type::Literal && argument.value.is_number()));
}

}  // namespace

std::optional<std::string> plain_aggregate_name(const syntax::Expression& call) {
  if (call.operands.size() != 1) {
    return std::nullopt;
  }
  if (counts_rows(call)) {
    return "count(*)";
  }
  const syntax::Expression& argument = call.operands.front();
  if (argument.type != syntax::Expression::Type::Column || argument.subscripted) {
    return std::nullopt;
  }
  return fmt::format("{}({}{})", aggregate_called(call)->name, call.distinct ? "distinct " : "",
                     written_name(argument));
}

ExpressionBinder GroupBinder::row_binder(Aliases aliases) const {
  ExpressionBinder::Rules rules = for_rows_;
  rules.aliases = aliases;
  return {binding_, scope_, &subqueries_, std::move(rules)};
}

void GroupBinder::add_key(const syntax::Expression& key, Aliases aliases) {
  place_in(grouping_.value().keys, row_binder(aliases).value(key));
}

ExpressionBinder GroupBinder::binder(Aliases aliases, bool aliases_first) {
  ExpressionBinder::Rules rules = for_rows_;
  rules.aliases = aliases;
  rules.aliases_first = aliases_first;
  rules.in_rows = sources_in_rows();
  if (grouping_) {
    rules.intercept = [this](const syntax::Expression& written, const ExpressionBinder::Rules& in_force) {
      const Function* function = aggregate_called(written);
      return function != nullptr ? aggregate(written, *function) : as_key(written, in_force);
    };
  }
  return {binding_, scope_, &subqueries_, std::move(rules)};
}

std::optional<Column> GroupBinder::in_rows(const Column& column) const {
  if (!grouping_) {
    return column;
  }
  return column.source == Column::Source::Computed && column.slot < grouping_->keys.size()
             ? std::optional(grouping_->keys[column.slot])
             : std::nullopt;
}

std::optional<Column> GroupBinder::source_of(const Column& column) const {
  if (column.source != Column::Source::Computed || column.slot < grouping_.value().keys.size()) {
    return in_rows(column);
  }
  const Aggregate& aggregate = grouping_->aggregates.at(column.slot - grouping_->keys.size());
  return aggregate.is_extreme() ? aggregate.argument : std::nullopt;
}

InRows GroupBinder::sources_in_rows() const {
  return grouping_ ? InRows([this](const Column& column) { return source_of(column); }) : nullptr;
}

Column GroupBinder::aggregate(const syntax::Expression& call, const Function& function) {
  constexpr std::size_t kMostAggregates = 4'000;
  Grouping& grouping = grouping_.value();
  if (call.operands.size() != 1) {
    refuse(call.offset, fmt::format("{} is written {}", call.name.front(), function.synopsis));
  }
  if (grouping.aggregates.size() >= kMostAggregates) {
    throw Error(ErrorCode::LimitExceeded,
                fmt::format("a SELECT takes at most {} aggregates", kMostAggregates), call.offset);
  }
  Aggregate bound{function.aggregate.value(), std::nullopt, call.distinct};
  if (!counts_rows(call)) {
    ExpressionBinder rows = row_binder({});
    bound.argument = rows.value(call.operands.front());
    // SUM(n > 1) counts rows.
    if (bound.argument->type == ValueType::Boolean && function.parameters == "n") {
      bound.argument = column_of({.type = Expression::Type::Call,
                                  .function = &function_named("as_integer"),
                                  .arguments = {*bound.argument}});
    }
    rows.check_argument(function, 0, *bound.argument, call.offset);
  }
  auto name = plain_aggregate_name(call);
  return Column::computed(
      name ? *name : fmt::format("{}({})", function.name, bound.argument.value().to_sql()),
      grouping.keys.size() + place_in(grouping.aggregates, bound),
      function.gives ? *function.gives : bound.argument.value().type);
}

// Binds the part over the rows, to see whether it is one of the keys.
std::optional<Column> GroupBinder::as_key(const syntax::Expression& written,
                                          const ExpressionBinder::Rules& rules) {
  using Type = syntax::Expression::Type;
  const std::vector<Column>& keys = grouping_.value().keys;
  const bool is_column = written.type == Type::Column;
  if (!is_column && (written.operands.empty() || std::ranges::none_of(keys, [](const Column& key) {
                       return key.expression != nullptr;
                     }))) {
    return std::nullopt;
  }
  ExpressionBinder::Rules over_rows = rules;
  over_rows.in_rows = nullptr;
  over_rows.intercept = [this](const syntax::Expression& part, const ExpressionBinder::Rules& in_force) {
    if (aggregate_called(part) != nullptr) {
      // No key is like this.
      return std::optional(column_of({.type = Expression::Type::Unknown}));
    }
    return for_rows_.intercept ? for_rows_.intercept(part, in_force) : std::nullopt;
  };
  Column column = ExpressionBinder(binding_, scope_, &subqueries_, std::move(over_rows)).value(written);
  if (const auto key = std::ranges::find(keys, column); key != keys.end() && column.constant() == nullptr) {
    return column.passed_on(static_cast<std::size_t>(key - keys.begin()));
  }
  if (is_column && column.constant() == nullptr) {
    refuse(written.offset,
           fmt::format("{} must be in GROUP BY or inside an aggregate", abbreviate(written_name(written))));
  }
  return is_column ? std::optional(std::move(column)) : std::nullopt;
}

}  // namespace csqld
