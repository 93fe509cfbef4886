#include "planner/binding/lineage.hpp"

namespace csqld {
namespace {

// Names from WITH let a short query stand for any number of branches and origins.
constexpr std::size_t kMostTraced = 64;

Lineages by_type(const Column& column) {
  const bool is_null = column.constant() != nullptr && column.constant()->is_absent();
  return {{.column = column, .computed = is_null ? Kinds() : kinds_of_type(column.type)}};
}

Lineages by_table(const Column& column, const Origin& origin) {
  if (origin.others.size() >= kMostTraced) {
    return {{column, {origin}}};
  }
  Lineages lineages;
  origin.any_table([&](const Table& table) {
    lineages.push_back({column, {{&table, origin.column}}});
    return false;
  });
  return lineages;
}

// The arguments of which it gives one as it is.
std::span<const Column> choices_of(const Expression& expression) {
  if (expression.function == &function_named("nullif")) {
    return std::span(expression.arguments).first(1);
  }
  const bool chooses = expression.type == Expression::Type::Case ||
                       (expression.function != nullptr && !expression.function->gives);
  return chooses ? expression.arguments : std::span<const Column>();
}

Lineages of_expression(const Column& column, const Scope& scope, const InRows& in_rows) {
  const Expression& expression = *column.expression;
  if (expression.summary.size > kMostTraced * 4) {
    return by_type(column);
  }
  if (expression.function == &function_named("as_text")) {
    Lineages lineages = lineages_of(expression.arguments.front(), scope, in_rows);
    for (Lineage& lineage : lineages) {
      lineage.is_cast_to_text = true;
    }
    return lineages;
  }
  Lineages parts;
  for (const Column& choice : choices_of(expression)) {
    // A constant, as in coalesce(parent, ''), only stands in for the values that are meant to match.
    if (choice.constant() == nullptr) {
      parts = in_union(std::move(parts), lineages_of(choice, scope, in_rows));
    }
  }
  if (parts.size() > 1) {
    return {merged(column, parts)};
  }
  return parts.empty() ? by_type(column) : parts;
}

}  // namespace

Kinds kinds_of_type(ValueType type) {
  switch (type) {
    case ValueType::Boolean:
      return only(Kind::Boolean);
    case ValueType::Number:
      return only(Kind::Number);
    case ValueType::Text:
    case ValueType::Time:
      return only(Kind::String);
    case ValueType::StoredTime:
    case ValueType::Any:
      break;
  }
  return ~Kinds();
}

Lineages lineages_of(const Column& column, const Scope& scope, const InRows& in_rows) {
  if (column.constant() != nullptr) {
    return by_type(column);
  }
  if (in_rows && column.source == Column::Source::Computed) {
    const std::optional<Column> grouped = in_rows(column);
    return grouped ? lineages_of(*grouped, scope) : by_type(column);
  }
  if (!in_rows || !column.reads(Column::Source::Computed)) {
    if (const Output* output = scope.output_behind(column)) {
      return lineages_of(*output);
    }
    if (const auto origin = scope.origin_of(column)) {
      return by_table(column, *origin);
    }
  }
  return column.expression ? of_expression(column, scope, in_rows) : by_type(column);
}

Lineages lineages_of(const Output& output) {
  if (output.origin) {
    return by_table(column_for(output, 0), *output.origin);
  }
  return output.lineages.empty() ? by_type(column_for(output, 0)) : output.lineages;
}

Lineages in_union(Lineages first, const Lineages& others) {
  first.insert(first.end(), others.begin(), others.end());
  return first.size() > kMostTraced ? Lineages{merged(first.front().column, first)} : first;
}

Lineage merged(const Column& column, std::span<const Lineage> lineages) {
  Lineage all{.column = column, .is_cast_to_text = std::ranges::all_of(lineages, &Lineage::is_cast_to_text)};
  for (const Lineage& lineage : lineages) {
    if (lineage.is_cast_to_text && !all.is_cast_to_text) {
      all.computed |= only(Kind::String);
    } else {
      all.computed |= lineage.computed;
      all.origins.insert(all.origins.end(), lineage.origins.begin(), lineage.origins.end());
    }
  }
  if (all.origins.size() > kMostTraced) {
    all.origins.clear();
    all.computed.set();
  }
  return all;
}

std::optional<Origin> only_origin(const Lineage& lineage) {
  return lineage.origins.size() == 1 && lineage.computed.none() ? std::optional(lineage.origins.front())
                                                                : std::nullopt;
}

void trace(Output& output, const Scope& scope, const InRows& in_rows) {
  const Column& column = output.column.value();
  const std::optional<Column> source = in_rows ? in_rows(column) : column;
  output.origin = source ? scope.origin_of(*source) : std::nullopt;
  output.lineages = output.origin ? Lineages() : lineages_of(column, scope, in_rows);
}

}  // namespace csqld
