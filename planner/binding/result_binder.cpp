#include "planner/binding/result_binder.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "parser/base/text.hpp"
#include "parser/values/value_text.hpp"
#include "planner/binding/group_binder.hpp"
#include "planner/normalize/normalize.hpp"

namespace csqld {
namespace {

std::string name_outside(const Output& output, const Column& known_as) {
  if (!known_as.name.empty()) {
    return known_as.name;
  }
  const auto calls_it_so = [&](const Table& table) { return table.aliases.contains(output.bare_name()); };
  return output.origin && output.origin->any_table(calls_it_so) ? output.bare_name() : known_as.to_sql();
}

using Written = syntax::Expression;

std::string name_of_item(const syntax::Item& item) {
  const Written& written = item.expression;
  if (item.alias) {
    return *item.alias;
  }
  if (item.text.empty()) {
    return written.type == Written::Type::Literal ? to_sql(written.value) : written_name(written);
  }
  const Function* aggregate = aggregate_called(written);
  if (aggregate == nullptr || item.text.starts_with('(')) {
    return item.text;
  }
  return plain_aggregate_name(written).value_or(std::string(aggregate->name) +
                                                item.text.substr(aggregate->name.size()));
}

// A column has up to three forms: in the table's rows, in the groups' rows, and in the distinct rows.
class ResultBinder {
 public:
  ResultBinder(const syntax::Select& select, const Setting& setting, Scope& scope, Binding& binding,
               ExpressionBinder::Subqueries& subqueries)
      : select_(select),
        setting_(setting),
        scope_(scope),
        query_(scope.query()),
        binding_(binding),
        is_scored_(query_.search && query_.search->has_score()),
        batched_(select.batch && !is_scored_),
        groups_(binding, scope, subqueries, rules_for_rows()) {}

  void run() {
    start_grouping();
    query_.outputs.reserve(select_.items.size());
    for (std::size_t at = 0; at < select_.items.size(); ++at) {
      if (select_.items[at].expression.type == Written::Type::Star) {
        add_star(select_.items[at].expression);
      } else {
        add_item(at);
      }
    }
    add_implied_outputs();
    if (select_.having) {
      groups_.grouping()->having = normalize(groups_.binder(select_.items, true).condition(*select_.having));
    }
    if (select_.distinct) {
      make_outputs_distinct();
    }
    bind_order();
    bind_limits();
    for (auto* grouping : {&groups_.grouping(), &distinct_}) {
      if (*grouping) {
        query_.groupings.push_back(std::move(**grouping));
      }
    }
  }

 private:
  // A column of the SELECT list. Its position counts those that * stands for.
  struct Selected {
    std::optional<Column> column;  // in the groups' rows; none for query_index
    std::optional<std::size_t> item;
  };

  bool is_word(const Written& written, std::string_view word) const {
    return written.is_word() && equals_ignoring_case(written.name.front(), word) &&
           (written.name.front() == word ||
            !scope_.has_column(written.name.front(), KeyChecker::Certainty::AsListed));
  }

  bool is_query_index(const Written& written) const { return batched_ && is_word(written, "query_index"); }

  ExpressionBinder::Rules rules_for_rows() {
    const Purpose purpose = binding_.options().purpose;
    const bool gives_new_values = binding_.options().is_for_update() && setting_.outer == nullptr;
    ExpressionBinder::Rules rules{
        .requires_keys = gives_new_values || (purpose != Purpose::Query && setting_.picks_rows),
        .spares_assigned = gives_new_values};
    rules.group_keys = select_.group_by;
    if (is_scored_ || batched_) {
      rules.intercept = [this](const Written& written, const auto& /*rules*/) -> std::optional<Column> {
        if (is_query_index(written)) {
          refuse(
              written.offset,
              "query_index stands only by itself; to compute with it, put the search in FROM (SELECT ...)");
        }
        return is_scored_ && is_word(written, "score") ? std::optional(Column::computed("score", 0))
                                                       : std::nullopt;
      };
    }
    return rules;
  }

  std::span<const syntax::Item> items_before(std::size_t item) const {
    return std::span(select_.items).first(item);
  }

  static std::size_t position_in(const Written& literal, std::size_t count) {
    const Value& position = literal.value;
    if (!position.is_integer() || position < Value(1) || position > Value(count)) {
      refuse(literal.offset, "expected a column, or the position of one in the SELECT list");
    }
    return static_cast<std::size_t>(position.integer() - 1);
  }

  // The item that a key of GROUP BY, ORDER BY or LIMIT BY stands for, by its alias or its position.
  std::optional<std::size_t> item_meant(const Written& key, bool may_be_star = false) {
    if (key.type != Written::Type::Literal) {
      const syntax::Item* item = groups_.binder(select_.items, true).aliased_item(key);
      return item == nullptr ? std::nullopt
                             : std::optional(static_cast<std::size_t>(item - select_.items.data()));
    }
    // Over one table, a * takes up one position.
    const bool counts_items = !may_be_star || (query_.table && query_.joins.empty());
    const std::size_t position =
        position_in(key, counts_items && !may_be_star ? select_.items.size() : selected_.size());
    if (counts_items && position < select_.items.size() &&
        select_.items[position].expression.type != Written::Type::Star) {
      return position;
    }
    if (!may_be_star) {
      refuse(key.offset, "this position is that of *; name the column");
    }
    return selected_[position].item;
  }

  void start_grouping() {
    if (!has_aggregates(select_) && select_.group_by.empty() && !select_.having) {
      return;
    }
    if (binding_.options().is_for_update() && setting_.outer == nullptr) {
      refuse(select_.items.front().expression.offset,
             "an aggregate cannot stand in SET; put it in (SELECT ... FROM ...)");
    }
    groups_.grouping().emplace();
    for (const Written& key : select_.group_by) {
      auto item = item_meant(key);
      if (key.is_word() && !item && equals_ignoring_case(key.name.front(), "all") &&
          !scope_.has_column(key.name.front(), KeyChecker::Certainty::Sure)) {
        refuse(key.offset, "GROUP BY ALL is not supported; list the keys, or their positions");
      }
      // In `lower(team) AS team ... GROUP BY team`, the key is the table's.
      if (item && key.is_word() && select_.items[*item].expression.type != Written::Type::Column &&
          any_part(select_.items[*item].expression, [&](const Written& part) {
            return part.type == Written::Type::Column && part.name.back() == key.name.front();
          })) {
        groups_.add_key(key, {});
        continue;
      }
      const Written& meant = item ? select_.items[*item].expression : key;
      if (aggregate_called(meant) != nullptr) {
        refuse(key.offset, "an aggregate cannot be a key of GROUP BY");
      }
      // Such a key cannot divide the rows of one search.
      if (meant.type != Written::Type::Literal && !is_query_index(meant)) {
        groups_.add_key(meant, items_before(item.value_or(select_.items.size())));
      }
    }
  }

  void add_output(Output&& output) {
    const bool has_named_columns =
        setting_.role == Setting::Role::Answer || setting_.role == Setting::Role::Subquery;
    const auto same_name = has_named_columns ? std::ranges::find(query_.outputs, output.name, &Output::name)
                                             : query_.outputs.end();
    if (same_name == query_.outputs.end()) {
      query_.outputs.push_back(std::move(output));
    } else if (same_name->column != output.column) {
      refuse(output.offset,
             fmt::format("two columns of the result are named {}; rename one with AS", output.name));
    }
  }

  void remember(const Output& output, std::optional<std::size_t> item) {
    if (!select_.order_by.empty() || select_.limit_by) {
      selected_.push_back({output.column, item});
    }
  }

  void add_item(std::size_t at) {
    const syntax::Item& item = select_.items[at];
    const Written& written = item.expression;
    Output output{name_of_item(item), {}, {}, {}, written.offset};
    if (!is_query_index(written)) {
      ExpressionBinder binder = groups_.binder(items_before(at), false);
      output.column = setting_.role == Setting::Role::Answer ? binder.shown(written) : binder.value(written);
    }
    if (setting_.role != Setting::Role::Answer && output.column) {
      trace(output, scope_, groups_.sources_in_rows());
    }
    if (item.alias) {
      output.known_as = known_by_alias(*item.alias);
    } else if (written.type == Written::Type::Column && setting_.role != Setting::Role::Answer) {
      const bool is_of_a_table =
          output.column && output.column->constant() == nullptr && (output.origin || !written.is_word());
      output.known_as =
          is_of_a_table ? scope_.resolve(written).column : known_by_alias(written_name(written));
    }
    remember(output, at);
    add_output(std::move(output));
  }

  void add_column_of(const Scope::Source& source, Output output, Column column) {
    constexpr std::size_t kMostColumns = 4'000;
    if (query_.outputs.size() >= kMostColumns) {
      throw Error(ErrorCode::LimitExceeded, fmt::format("* stands for more than {} columns", kMostColumns),
                  output.offset);
    }
    output.column = scope_.in_rows(source, std::move(column));
    trace(output, scope_);
    if (const auto taken = std::ranges::find(query_.outputs, output.name, &Output::name);
        taken != query_.outputs.end() && taken->column != output.column && scope_.sources().size() > 1) {
      output.name = fmt::format("{}.{}", source.alias.value_or(source.name), output.name);
    }
    remember(output, std::nullopt);
    add_output(std::move(output));
  }

  bool is_copied() const { return binding_.options().purpose == Purpose::Insert && !setting_.picks_rows; }

  void add_columns_of(const Scope::Source& source, std::size_t offset) {
    static const Column kDistance = Column::builtin(Column::Source::Distance);
    if (source.derived == nullptr) {
      static const std::vector<const char*> kShown = {"id", "distance", "document", "metadata"};
      static const std::vector<const char*> kWholeRow = {"id", "document", "metadata", "embedding", "_uri"};
      for (const char* name : is_copied() ? kWholeRow : kShown) {
        const Column column = scope_.unless_it_yields(source, Column::builtin_named(name).value());
        add_column_of(source, {name, {}, column, {}, offset}, column);
      }
      if (is_copied() && setting_.role == Setting::Role::Derived && query_.search &&
          source.child == nullptr) {
        add_column_of(source, {"distance", {}, kDistance, {}, offset}, kDistance);
      }
      return;
    }
    const std::vector<Output>& columns = source.derived->outputs;
    for (std::size_t at = 0; at < columns.size(); ++at) {
      Output output = columns[at];
      if (is_copied() && setting_.role != Setting::Role::Derived && output.known_as == kDistance) {
        continue;
      }
      // Outside of its SELECT, `t.price` is just price.
      if (const auto& known = output.known_as;
          known && !select_.is_union && std::ranges::count(columns, known, &Output::known_as) == 1) {
        output.name = name_outside(output, *known);
      }
      add_column_of(source, std::move(output), column_for(columns[at], at));
    }
  }

  void add_star(const Written& star) {
    if (groups_.grouping()) {
      refuse(star.offset, "SELECT * cannot go with GROUP BY or aggregates; name the columns");
    }
    if (scope_.sources().empty()) {
      refuse(star.offset, "SELECT * needs a table after FROM");
    }
    for (const Scope::Source& source :
         star.name.empty() ? std::span(scope_.sources()) : std::span(&scope_.source_named(star), 1)) {
      add_columns_of(source, star.offset);
    }
  }

  void add_implied_outputs() {
    if (setting_.role != Setting::Role::Answer && setting_.role != Setting::Role::Derived) {
      return;
    }
    const auto add = [&](const char* name, const std::optional<Column>& column) {
      const auto listed = std::ranges::find(query_.outputs, name, &Output::name);
      if (listed == query_.outputs.end() || listed->column != column) {
        add_output({name, column, Column::key(name), {}, select_.offset});
      }
    };
    if (batched_) {
      add("query_index", {});
    }
    const bool has_star =
        std::ranges::count(select_.items, Written::Type::Star,
                           [](const syntax::Item& item) { return item.expression.type; }) > 0;
    if (is_scored_ && (has_star || query_.search.value().rrf_constant) && !groups_.grouping() &&
        !select_.distinct) {
      add("score", Column::computed("score", 0));
    }
  }

  void make_outputs_distinct() {
    Grouping& distinct = distinct_.emplace();
    for (Output& output : query_.outputs) {
      if (output.column) {
        output.column = output.column->passed_on(place_in(distinct.keys, *output.column));
      }
    }
    if (distinct.keys.empty()) {
      refuse(select_.offset, "SELECT DISTINCT needs a column");
    }
  }

  // A key of ORDER BY or LIMIT BY, in the groups' rows. None for query_index.
  std::optional<Column> ranked_column(const Written& key) {
    if (const auto item = item_meant(key, true)) {
      return std::ranges::find(selected_, item, &Selected::item)->column;
    }
    if (key.type == Written::Type::Literal) {
      return selected_[position_in(key, selected_.size())].column;
    }
    if (is_query_index(key)) {
      return std::nullopt;
    }
    // Among several tables, `id` is the one that is selected.
    const auto ends_so = [&](const Selected& each) {
      const Written* written = each.item ? &select_.items[*each.item].expression : nullptr;
      return written != nullptr && written->type == Written::Type::Column &&
             !select_.items[*each.item].alias && written->name.back() == key.name.front();
    };
    if (key.is_word() && !query_.joins.empty() && std::ranges::count_if(selected_, ends_so) == 1) {
      return std::ranges::find_if(selected_, ends_so)->column;
    }
    return groups_.binder(select_.items, groups_.grouping().has_value()).value(key);
  }

  Column in_result(const Column& column, std::size_t offset) const {
    if (!distinct_ || column.constant() != nullptr) {
      return column;
    }
    const auto& keys = distinct_->keys;
    const auto selected = [&](const Column& part) {
      const auto key = std::ranges::find(keys, part);
      if (key == keys.end()) {
        refuse(offset, fmt::format("with DISTINCT, {} must be selected too",
                                   part.name.empty() ? part.to_sql() : part.name));
      }
      return part.passed_on(static_cast<std::size_t>(key - keys.begin()));
    };
    return std::ranges::count(keys, column) > 0 ? selected(column) : with_inputs(column, selected);
  }

  void bind_order() {
    for (const syntax::OrderKey& key : select_.order_by) {
      const auto ranked = ranked_column(key.expression);
      if (!ranked || ranked->constant() != nullptr) {
        continue;
      }
      const std::size_t offset = key.expression.offset;
      const Column in_rows = groups_.in_rows(*ranked).value_or(Column());
      if (in_rows.reads(Column::Source::Distance) && select_.sources.empty()) {
        refuse(offset, "ORDER BY distance needs USING EMBEDDING");
      }
      if (in_rows.source == Column::Source::Metadata || in_rows.source == Column::Source::Embedding) {
        refuse(offset, fmt::format("{} has no order; name a key", in_rows.to_sql()));
      }
      const Column column = in_result(*ranked, offset);
      if (std::ranges::find(query_.order, column, &SortKey::column) == query_.order.end()) {
        query_.order.push_back({column, key.descending, key.nulls_first});
      }
    }
    if (select_.keywords && !query_.order.empty() && !groups_.grouping() && !distinct_) {
      query_.order.push_back({Column::computed("score", 0), true});
    }
  }

  void bind_limits() {
    query_.offset = select_.offset_rows;
    query_.limit = select_.limit ? select_.limit->value : kNoLimit;
    if (!select_.limit_by) {
      return;
    }
    const Written& key = select_.limit_by->key;
    if (!query_.search) {
      query_.limit_by = LimitBy{select_.limit_by->count, in_result(ranked_column(key).value(), key.offset)};
      return;
    }
    const auto item = item_meant(key);
    const Written& meant = item ? select_.items[*item].expression : key;
    if (meant.type == Written::Type::Literal || any_part(meant, [&](const Written& part) {
          return aggregate_called(part) != nullptr || is_query_index(part) ||
                 (is_scored_ && is_word(part, "score"));
        })) {
      refuse(meant.offset, "in a search, LIMIT n BY takes a column of the table");
    }
    query_.search->limit_by =
        LimitBy{select_.limit_by->count, groups_.row_binder(items_before(item.value_or(0))).value(meant)};
  }

  const syntax::Select& select_;
  const Setting& setting_;
  Scope& scope_;
  Query& query_;
  Binding& binding_;
  bool is_scored_;
  bool batched_;
  GroupBinder groups_;
  std::vector<Selected> selected_;
  std::optional<Grouping> distinct_;
};

}  // namespace

bool has_aggregates(const syntax::Select& select) {
  const auto has_one = [](const auto& entry) {
    return any_part(entry.expression, [](const Written& part) { return aggregate_called(part) != nullptr; });
  };
  return std::ranges::any_of(select.items, has_one) || std::ranges::any_of(select.order_by, has_one);
}

Column known_by_alias(const std::string& alias) {
  return Column::builtin_named(ascii_lower(alias)).value_or(Column::key(alias));
}

void bind_result(const syntax::Select& select, const Setting& setting, Scope& scope, Binding& binding,
                 ExpressionBinder::Subqueries& subqueries) {
  ResultBinder(select, setting, scope, binding, subqueries).run();
}

}  // namespace csqld
