#include "planner/binding/expression_binder.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "parser/base/text.hpp"

namespace csqld {

const Function* aggregate_called(const syntax::Expression& written) {
  const Function* function =
      written.type == syntax::Expression::Type::Call ? find_function(written.name.front()) : nullptr;
  return function != nullptr && function->aggregate ? function : nullptr;
}

bool any_part(const syntax::Expression& written,
              const std::function<bool(const syntax::Expression&)>& passes) {
  return passes(written) || std::ranges::any_of(written.operands, [&](const auto& operand) {
           return any_part(operand, passes);
         });
}

void collect_conjuncts(const syntax::Expression& condition,
                       std::vector<const syntax::Expression*>& conjuncts) {
  if (condition.type != syntax::Expression::Type::And) {
    conjuncts.push_back(&condition);
    return;
  }
  for (const syntax::Expression& term : condition.operands) {
    collect_conjuncts(term, conjuncts);
  }
}

const syntax::Item* ExpressionBinder::aliased_item(const Written& written) const {
  if (!written.is_word()) {
    return nullptr;
  }
  const std::string& word = written.name.front();
  auto item = std::ranges::find(rules_.aliases, word, &syntax::Item::alias);
  const bool is_exact = item != rules_.aliases.end();
  if (!is_exact) {
    item = std::ranges::find_if(rules_.aliases, [&](const syntax::Item& other) {
      return other.alias && equals_ignoring_case(*other.alias, word);
    });
  }
  if (item == rules_.aliases.end()) {
    return nullptr;
  }
  const Written& meant = item->expression;
  // In another case, a word is still the key of that spelling where the alias only renames a column, or where
  // the rows are grouped by it.
  const bool is_grouped_by = std::ranges::count(rules_.group_keys, written.name, &Written::name) > 0;
  const bool yields =
      !rules_.aliases_first || (!is_exact && (meant.type == Written::Type::Column || is_grouped_by));
  if (yields && (meant.name == written.name || scope_.has_column(word, KeyChecker::Certainty::Sure))) {
    return nullptr;
  }
  return &*item;
}

Column ExpressionBinder::value(const Written& written) {
  const Binding::Level level(binding_, written.offset);
  if (const syntax::Item* item = aliased_item(written)) {
    Rules earlier = rules_;
    earlier.aliases = {rules_.aliases.data(), item};
    earlier.aliases_first = false;
    return ExpressionBinder(binding_, scope_, subqueries_, std::move(earlier)).value(item->expression);
  }
  if (auto taken = rules_.intercept ? rules_.intercept(written, rules_) : std::nullopt) {
    return std::move(*taken);
  }
  return bind_value(written);
}

Column ExpressionBinder::shown(const Written& written) {
  shown_ = &written;
  return value(written);
}

Column ExpressionBinder::bind_value(const Written& written) {
  switch (written.type) {
    case Written::Type::Literal:
      return constant(written.value);
    case Written::Type::List: {
      std::vector<Column> elements;
      for (const Written& element : written.operands) {
        elements.push_back(value(element));
      }
      return elements.empty() ? constant(written.value)
                              : call(function_named("list"), std::move(elements), written.offset);
    }
    case Written::Type::Column:
      return column(written);
    case Written::Type::ImpliedDocument: {
      if (scope_.sources().empty()) {
        refuse(written.offset, "WHERE_DOCUMENT needs a table after FROM");
      }
      Column document = scope_.in_source(scope_.sources().front(), Column::builtin(Column::Source::Document),
                                         written.offset);
      check_builtin(document, written.offset);
      return document;
    }
    case Written::Type::Star:
      refuse(written.offset, "* may stand only in the SELECT list, and in COUNT(*)");
    case Written::Type::Call:
      return written.name.front().find_first_of("+-*/%|[") == 0 ? operation(written) : function_call(written);
    case Written::Type::Cast:
      return cast(written);
    case Written::Type::Interval:
      refuse(written.offset,
             "an INTERVAL is only added to a date or taken from one, as in day > CURRENT_DATE - INTERVAL '7 "
             "days'");
    case Written::Type::Case:
    case Written::Type::CaseOf:
      return choice(written);
    case Written::Type::Select:
      return subqueries_->scalar(written, scope_);
    default:
      return truth_of(condition(written));
  }
}

Column ExpressionBinder::constant(Value value) {
  binding_.hold(value.bytes());
  return constant_column(std::move(value));
}

std::optional<Column> ExpressionBinder::clock_word(const Written& name) const {
  // A token's filter, which has no subqueries, has no clock either.
  if (!name.is_word() || name.double_quoted || subqueries_ == nullptr) {
    return std::nullopt;
  }
  const std::string& word = name.name.front();
  const bool is_date = equals_ignoring_case(word, "current_date");
  if (!is_date && !equals_ignoring_case(word, "current_timestamp")) {
    return std::nullopt;
  }
  // In capitals it is so surely the keyword that no listing is waited for.
  if (scope_.has_column(
          word, word.front() == 'C' ? KeyChecker::Certainty::AsListed : KeyChecker::Certainty::Sure)) {
    return std::nullopt;
  }
  const Instant now = binding_.options().now;
  return constant_column(
      is_date ? date_text(std::chrono::floor<std::chrono::days>(now)) : timestamp_text(now), true);
}

Column ExpressionBinder::column(const Written& name) {
  if (auto now = clock_word(name)) {
    return std::move(*now);
  }
  auto [source, wanted, is_one_word, levels_out] = scope_.resolve(name);
  if (levels_out > 0) {
    refuse(
        name.offset,
        fmt::format(
            "{0} belongs to an outer query; a subquery may use it only as EXISTS (SELECT 1 FROM t AS c "
            "WHERE c.key = {0} AND ...). For a value from each row's own group, JOIN a SELECT with GROUP BY",
            abbreviate(written_name(name))));
  }
  if (wanted.source == Column::Source::Distance && source->child != nullptr && source->table != nullptr) {
    refuse(name.offset,
           "a joined table has no distance, as a search ranks the first table; put that one first");
  }
  const bool is_key = wanted.source == Column::Source::Key;
  Column bound =
      scope_.in_rows(*source, scope_.in_source(*source, std::move(wanted), name.offset, is_one_word));
  if (is_key) {
    const bool may_be_string = name.double_quoted || value_position_ == &name || rules_.spares_assigned;
    check_key(bound, {name.offset, scope_.query().search.has_value(), name.is_word() && may_be_string,
                      name.subscripted});
  } else if (shown_ != &name) {
    check_builtin(bound, name.offset);
  }
  if (const std::string& word = name.name.back();
      !is_key && source->table != nullptr && source->table->aliases.contains(word) &&
      binding_.keys().has_key(*source->table, word, KeyChecker::Certainty::AsListed)) {
    report_slip(
        fmt::format("{0} is taken for {1}, though table {2} also has such a key; write {1} or metadata.{0}",
                    abbreviate(word), Column::builtin(source->table->aliases.at(word)).to_sql(),
                    source->table->name()),
        name.offset);
  }
  return bound;
}

void ExpressionBinder::report_slip(const std::string& problem, std::size_t offset) {
  if (rules_.requires_keys) {
    refuse(offset, "nothing was changed, as " + problem);
  }
  binding_.keys().warn(problem);
}

void ExpressionBinder::check_builtin(const Column& column, std::size_t offset) {
  const auto origin = scope_.origin_of(column);
  if (const auto lack = origin ? binding_.keys().lack_of(*origin) : std::nullopt) {
    report_slip(*lack, offset);
  }
}

// Where a table may have a column of that name, it is easily taken for that.
Column ExpressionBinder::tested_for_absence(const Written& written) {
  Column column = value(written);
  const auto origin = column.source == Column::Source::Metadata ? scope_.origin_of(column) : std::nullopt;
  if (origin && origin->any_table([](const Table& table) { return table.is_relational; })) {
    report_slip(
        "metadata is an object of all of a row's keys, and is never NULL; test a key, as in metadata.x",
        written.offset);
  }
  return column;
}

void ExpressionBinder::check_key(const Column& column, const KeyUse& use) {
  const auto origin = scope_.origin_of(column);
  if (!origin || origin->column.source != Column::Source::Key ||
      (rules_.spares_assigned && std::ranges::count(binding_.options().assigned, origin->column) > 0)) {
    return;
  }
  if (rules_.requires_keys) {
    binding_.keys().require_key(*origin, use);
  } else {
    binding_.keys().warn_unless_known(*origin, use);
  }
}

std::size_t ExpressionBinder::room_for_values() const {
  constexpr std::size_t kShareOfMemory = 8;
  return binding_.limits().max_query_bytes / kShareOfMemory;
}

Column ExpressionBinder::choice(const Written& written) {
  Expression choice{
      .type = Expression::Type::Case, .offset = written.offset, .most_bytes = room_for_values()};
  std::span<const Written> parts = written.operands;
  std::optional<Column> subject;
  if (written.type == Written::Type::CaseOf) {
    subject = compared(parts.front(), false);
    parts = parts.subspan(1);
  }
  for (; parts.size() > 1; parts = parts.subspan(2)) {
    choice.conditions.push_back(
        subject ? compare(Written::Type::Equal, *subject, compared(parts[0], true), parts[0].offset)
                : condition(parts[0]));
    choice.arguments.push_back(value(parts[1]));
  }
  choice.arguments.push_back(value(parts.front()));
  respell_times(choice);
  return column_of(std::move(choice));
}

Column ExpressionBinder::call(const Function& function, std::vector<Column> arguments, std::size_t offset) {
  for (std::size_t i = 0; i < arguments.size(); ++i) {
    check_argument(function, i, arguments[i], offset);
  }
  Expression called{.type = Expression::Type::Call,
                    .function = &function,
                    .arguments = std::move(arguments),
                    .offset = offset,
                    .most_bytes = room_for_values()};
  respell_times(called);
  Column result = column_of(std::move(called));
  if (const Value* folded = result.constant()) {
    binding_.hold(folded->bytes());
  }
  return result;
}

}  // namespace csqld
