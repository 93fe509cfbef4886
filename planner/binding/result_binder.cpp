#include "planner/binding/result_binder.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "planner/normalize/normalize.hpp"

namespace csqld {
namespace {

using syntax::Expression;

template <class T>
std::size_t place_in(std::vector<T>& list, const T& entry) {
  const auto place = static_cast<std::size_t>(std::ranges::find(list, entry) - list.begin());
  if (place == list.size()) {
    list.push_back(entry);
  }
  return place;
}

// A column has up to three forms: in the table's rows, in the groups' rows, and in the distinct rows.
class ResultBinder {
 public:
  ResultBinder(const syntax::Select& select, const Scope& scope, Query& query)
      : select_(select),
        scope_(scope),
        query_(query),
        fused_(query.search && query.search->rrf_constant),
        batched_(select.batch && !fused_) {}

  void run(PatternCompiler& patterns) {
    start_grouping();
    for (const syntax::Item& item : select_.items) {
      add_item(item);
    }
    add_implied_outputs();
    if (select_.having && grouping_) {
      ConditionBinder binder(patterns, [&](const Expression& name) { return in_groups(dealiased(name)); });
      grouping_->having = normalize(binder.bind(*select_.having));
    }
    if (select_.distinct) {
      make_outputs_distinct();
    }
    bind_order();
    bind_limits();
    for (auto* grouping : {&grouping_, &distinct_}) {
      if (*grouping) {
        query_.groupings.push_back(std::move(**grouping));
      }
    }
  }

 private:
  static bool is_word(const Expression& expression, std::string_view word) {
    return !expression.function && expression.name.size() == 1 && expression.name.front() == word;
  }

  bool is_query_index(const Expression& expression) const {
    return batched_ && is_word(expression, "query_index");
  }
  // Such an expression can neither order nor divide the rows of one search.
  bool is_fixed(const Expression& expression) const {
    return expression.constant || is_query_index(expression);
  }

  // The selected expression that an alias or a position stands for.
  const Expression& dealiased(const Expression& expression) const {
    if (expression.constant) {
      const Value& position = *expression.constant;
      if (!position.is_integer() || position < Value(1) || position > Value(select_.items.size())) {
        refuse(expression.offset, "expected a column, or the position of one in the SELECT list");
      }
      const auto& selected = select_.items[static_cast<std::size_t>(position.integer() - 1)].expression;
      if (!selected) {
        refuse(expression.offset, "this position is that of *; name the column");
      }
      return *selected;
    }
    for (const syntax::Item& item : select_.items) {
      if (item.expression && item.alias && is_word(expression, *item.alias)) {
        return *item.expression;
      }
    }
    return expression;  // NOLINT(bugprone-return-const-ref-from-parameter): it is in the syntax tree
  }

  Column in_rows(const Expression& expression) const {
    if (expression.name.empty()) {
      refuse(expression.offset, "expected a column here");
    }
    return fused_ && is_word(expression, "score") ? Column::computed("score", 0)
                                                  : scope_.own_column(expression);
  }

  Column in_groups(const Expression& expression) {
    if (!grouping_) {
      return in_rows(expression);
    }
    const auto& keys = grouping_->keys;
    if (expression.function) {
      const Aggregate aggregate{*expression.function,
                                expression.name.empty() ? std::nullopt : std::optional(in_rows(expression)),
                                expression.distinct};
      return Column::computed(written_name(expression),
                              keys.size() + place_in(grouping_->aggregates, aggregate));
    }
    const Column column = in_rows(expression);
    const auto key = std::ranges::find(keys, column);
    if (key == keys.end()) {
      refuse(expression.offset,
             fmt::format("{} must be in GROUP BY or inside an aggregate", written_name(expression)));
    }
    return Column::computed(column.to_sql(), static_cast<std::size_t>(key - keys.begin()));
  }

  Column in_result(const Expression& expression) {
    Column column = in_groups(expression);
    if (!distinct_) {
      return column;
    }
    const auto key = std::ranges::find_if(distinct_->keys, [&](const Column& other) {
      return grouping_ ? other.slot == column.slot : other == column;
    });
    if (key == distinct_->keys.end()) {
      refuse(expression.offset,
             fmt::format("with DISTINCT, {} must be selected too", written_name(expression)));
    }
    return Column::computed(column.to_sql(), static_cast<std::size_t>(key - distinct_->keys.begin()));
  }

  void start_grouping() {
    const bool aggregates =
        std::ranges::any_of(select_.items,
                            [](const auto& item) { return item.expression && item.expression->function; }) ||
        std::ranges::any_of(select_.order_by,
                            [](const auto& key) { return key.expression.function.has_value(); });
    if (!aggregates && select_.group_by.empty() && !select_.having) {
      return;
    }
    Grouping& grouping = grouping_.emplace();
    for (const Expression& written : select_.group_by) {
      const Expression& key = dealiased(written);
      if (key.function) {
        refuse(written.offset, "an aggregate cannot be a key of GROUP BY");
      }
      if (!is_fixed(key)) {
        place_in(grouping.keys, in_rows(key));
      }
    }
  }

  void add_output(Output output, std::size_t offset) {
    const auto same_name = std::ranges::find(query_.outputs, output.name, &Output::name);
    if (same_name == query_.outputs.end()) {
      query_.outputs.push_back(std::move(output));
    } else if (same_name->column != output.column || same_name->constant != output.constant) {
      refuse(offset, fmt::format("two columns of the result are named {}; rename one with AS", output.name));
    }
  }

  void add_item(const syntax::Item& item) {
    if (!item.expression) {
      if (grouping_) {
        refuse(select_.table.offset, "SELECT * cannot go with GROUP BY or aggregates; name the columns");
      }
      for (const char* name : {"id", "distance", "document", "metadata"}) {
        add_output({name, Column::builtin_named(name), {}}, select_.table.offset);
      }
      return;
    }
    const Expression& expression = *item.expression;
    add_output(
        {item.alias ? *item.alias : written_name(expression),
         is_fixed(expression) ? std::nullopt : std::optional(in_groups(expression)), expression.constant},
        expression.offset);
  }

  void add_implied_outputs() {
    if (scope_.outer != nullptr) {
      return;
    }
    if (batched_) {
      add_output({"query_index", {}, {}}, select_.table.offset);
    }
    if (fused_ && !grouping_ && !select_.distinct) {
      add_output({"score", Column::computed("score", 0), {}}, select_.table.offset);
    }
  }

  void make_outputs_distinct() {
    Grouping& distinct = distinct_.emplace();
    for (Output& output : query_.outputs) {
      if (output.column) {
        output.column = Column::computed(output.column->to_sql(), place_in(distinct.keys, *output.column));
      }
    }
    if (distinct.keys.empty()) {
      refuse(select_.table.offset, "SELECT DISTINCT needs a column");
    }
  }

  void bind_order() {
    for (const syntax::OrderKey& key : select_.order_by) {
      const Expression& expression = dealiased(key.expression);
      if (is_fixed(expression)) {
        continue;
      }
      if (!expression.function) {
        const auto source = in_rows(expression).source;
        if (source == Column::Source::Distance && !query_.search) {
          refuse(key.expression.offset, "ORDER BY distance needs USING EMBEDDING");
        }
        if (source == Column::Source::Metadata || source == Column::Source::Embedding) {
          refuse(key.expression.offset, fmt::format("{} has no order; name a key", written_name(expression)));
        }
      }
      const Column column = in_result(expression);
      if (std::ranges::find(query_.order, column, &SortKey::column) == query_.order.end()) {
        query_.order.push_back({column, key.descending, key.nulls_first});
      }
    }
  }

  void bind_limits() {
    query_.offset = select_.offset_rows;
    query_.limit = select_.limit ? select_.limit->value : kNoLimit;
    if (!select_.limit_by) {
      return;
    }
    const Expression& key = dealiased(select_.limit_by->key);
    if (!query_.search) {
      query_.limit_by = LimitBy{select_.limit_by->count, in_result(key)};
    } else if (key.function || is_fixed(key) || in_rows(key).source == Column::Source::Computed) {
      refuse(key.offset, "in a search, LIMIT n BY takes a column of the table");
    } else {
      query_.search->limit_by = LimitBy{select_.limit_by->count, in_rows(key)};
    }
  }

  const syntax::Select& select_;
  const Scope& scope_;
  Query& query_;
  bool fused_;
  bool batched_;
  std::optional<Grouping> grouping_;
  std::optional<Grouping> distinct_;
};

}  // namespace

void bind_result(const syntax::Select& select, const Scope& scope, PatternCompiler& patterns, Query& query) {
  ResultBinder(select, scope, query).run(patterns);
}

}  // namespace csqld
