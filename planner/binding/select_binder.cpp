#include "planner/binding/select_binder.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "parser/base/text.hpp"
#include "parser/syntax/diagnostics.hpp"
#include "planner/binding/join_binder.hpp"
#include "planner/binding/result_binder.hpp"
#include "planner/binding/search_binder.hpp"
#include "planner/normalize/imply_ranges.hpp"
#include "planner/normalize/push_down.hpp"

namespace csqld {
namespace {

bool reads_distance(const Predicate& predicate) {
  bool reads = false;
  predicate.for_each_leaf(
      [&](const Leaf& leaf) { reads = reads || leaf.column.reads(Column::Source::Distance); });
  return reads;
}

bool has_unknowns(const Predicate& predicate) {
  bool found = false;
  predicate.for_each_leaf([&](const Leaf& leaf) {
    found = found || (leaf.column.expression && leaf.column.expression->summary.has_unknowns);
  });
  return found;
}

Scope::Source source_for(const syntax::TableReference& reference, const Query& query) {
  return {reference.name.value, reference.alias, query.table.get(),
          query.branches.empty() ? nullptr : query.branches.front().get()};
}

// SELECT DISTINCT * of the branches so far.
Query without_repeats(Query query, std::vector<QueryPtr> branches) {
  query.branches = std::move(branches);
  query.outputs = query.branches.front()->outputs;
  std::vector<Column>& keys = query.groupings.emplace_back().keys;
  for (Output& output : query.outputs) {
    output.column = keys.emplace_back(column_for(output, keys.size()));
  }
  return query;
}

// The first branch of a UNION names its columns, so it must also say what the others' are.
QueryPtr standing_also_for(Query first, const Query& other) {
  for (std::size_t at = 0; at < first.outputs.size(); ++at) {
    Output& own = first.outputs[at];
    const Output& theirs = other.outputs[at];
    if (own.column && theirs.column) {
      own.column->type = common_type(std::array{*own.column, *theirs.column});
    }
    if (own.origin && theirs.origin && own.origin->column == theirs.origin->column) {
      own.origin->others.push_back(theirs.origin->table);
      std::ranges::copy(theirs.origin->others, std::back_inserter(own.origin->others));
    } else if (!own.origin || own.origin->column.source != Column::Source::Metadata) {
      own.lineages = in_union(lineages_of(own), lineages_of(theirs));
      own.origin.reset();
    }
  }
  return std::make_shared<const Query>(std::move(first));
}

bool is_just_its_branch(const syntax::Select& select) {
  return select.is_union && select.from.value().branches.size() == 1 && select.order_by.empty() &&
         !select.limit && !select.limit_by && select.offset_rows == 0;
}

}  // namespace

std::vector<const syntax::Expression*> conjuncts_of(const syntax::Select& select) {
  std::vector<const syntax::Expression*> conjuncts;
  for (const auto* clause : {&select.where, &select.where_document}) {
    if (*clause) {
      collect_conjuncts(**clause, conjuncts);
    }
  }
  return conjuncts;
}

void refuse_tests_of_distance(const Predicate& predicate, std::size_t offset) {
  if (reads_distance(predicate)) {
    refuse(offset,
           "distance is tested only with < or <=, joined by AND to the rest of a query with USING EMBEDDING; "
           "to test "
           "a search's rows in any other way, put it in FROM (SELECT ...)");
  }
}

Query SelectBinder::bind_statement(const syntax::Select& select) {
  if (!answers_.empty()) {
    binding_.keys().fall_silent();
  }
  const Setting::Role role =
      binding_.options().purpose == Purpose::Query ? Setting::Role::Answer : Setting::Role::Listed;
  Query query = bind(select, {.role = role, .is_first = true});
  query.warnings = binding_.keys().take_warnings();
  query.prerequisites = std::move(prerequisites_);
  return query;
}

Query SelectBinder::new_query(std::size_t offset) {
  constexpr std::size_t kMostSubqueries = 256;
  if (queries_ > kMostSubqueries) {
    throw Error(ErrorCode::LimitExceeded,
                fmt::format("a query takes at most {} subqueries, joins and branches", kMostSubqueries),
                offset);
  }
  return {.number = queries_++};
}

Query SelectBinder::bind(const syntax::Select& select, Setting setting) {
  const Binding::Level level(binding_, select.offset);
  const NamedSelects named{select.with, setting.named};
  setting.named = &named;
  if (is_just_its_branch(select)) {
    return bind(*select.from.value().branches.front().select, setting);
  }
  setting.is_aggregated = setting.is_aggregated || has_aggregates(select);
  Query query = new_query(select.offset);
  Scope scope(query, binding_.keys(), setting.outer, &named);
  scope.is_aggregated = setting.is_aggregated;
  bind_tables(select, setting, scope);
  bind_filters(select, conjuncts_of(select), scope);
  bind_result(select, setting, scope, binding_, *this);
  if (query.search && setting.is_aggregated) {
    watch_for_cut(*query.search, *query.table);
  }
  return query;
}

void SelectBinder::bind_tables(const syntax::Select& select, const Setting& setting, Scope& scope) {
  Query& query = scope.query();
  if (select.from) {
    Setting inner = setting;
    const bool may_add_columns =
        setting.role == Setting::Role::Answer || setting.role == Setting::Role::Derived;
    inner.role = select.is_union && (select.from->branches.size() > 1 || !may_add_columns)
                     ? Setting::Role::Listed
                     : Setting::Role::Derived;
    bind_source(*select.from, inner, query);
    scope.add(source_for(*select.from, query), select.from->name.offset);
  }
  query.search =
      bind_search(select, query.table.get(), catalog_.settings(), binding_.options().table.has_value());
  for (const syntax::Join& written : select.joins) {
    const std::size_t offset = written.table.name.offset;
    auto child = std::make_shared<Query>(new_query(offset));
    bind_source(
        written.table,
        {Setting::Role::Derived, &scope, setting.named, false, setting.is_aggregated, setting.picks_rows},
        *child);
    child->predicate = child->token_filter.value_or(Predicate());
    Scope::Source source = source_for(written.table, *child);
    source.child = child.get();
    source.join = query.joins.size();
    query.joins.push_back({std::string(source.shown_name()), written.left, child});
    scope.add(source, offset);
    ExpressionBinder binder = filter_binder(scope, {});
    const Predicate condition = binder.condition(written.condition);
    refuse_tests_of_distance(condition, written.condition.offset);
    take_join_keys(query, condition, written.condition.offset);
  }
}

void SelectBinder::bind_source(const syntax::TableReference& reference, const Setting& setting,
                               Query& query) {
  if (!reference.name_with_comment.empty()) {
    if (binding_.options().purpose != Purpose::Query || !catalog_.find(reference.name.value) ||
        (catalog_.allows(access_, reference.name_with_comment) &&
         catalog_.find(reference.name_with_comment))) {
      refuse(reference.name.offset, name_is_cut_short(reference));
    }
    binding_.keys().warn(name_is_cut_short(reference));
  }
  if (!reference.branches.empty()) {
    bind_branches(reference, setting, query);
  } else if (!bind_named_select(reference, setting, query)) {
    const auto& forced = binding_.options().table;
    query.table = forced && setting.is_first ? bind_table({*forced, 0}, catalog_, access_)
                                             : bind_table(reference.name, catalog_, access_);
    query.token_filter = bind_token_filter(access_, *query.table);
  }
}

// Each use of a name from WITH is bound and run for itself, with the conditions of that use.
bool SelectBinder::bind_named_select(const syntax::TableReference& reference, Setting setting, Query& query) {
  for (const NamedSelects* with = setting.named; with != nullptr; with = with->outer) {
    const auto entry = std::ranges::find_if(with->entries, [&](const syntax::NamedSelect& named) {
      return equals_ignoring_case(named.name.value, reference.name.value);
    });
    if (entry == with->entries.end()) {
      continue;
    }
    const NamedSelects earlier{{with->entries.begin(), entry}, with->outer};
    setting.named = &earlier;
    Query named = bind(*entry->select, setting);
    if (entry->columns.size() > named.outputs.size()) {
      refuse(entry->name.offset,
             fmt::format("{} names {} columns, but its SELECT has {}", abbreviate(entry->name.value),
                         entry->columns.size(), named.outputs.size()));
    }
    for (std::size_t i = 0; i < entry->columns.size(); ++i) {
      named.outputs[i].name = entry->columns[i];
      named.outputs[i].known_as = known_by_alias(entry->columns[i]);
    }
    query.branches.push_back(std::make_shared<const Query>(std::move(named)));
    return true;
  }
  return false;
}

void SelectBinder::bind_branches(const syntax::TableReference& reference, const Setting& setting,
                                 Query& query) {
  const auto& written = reference.branches;
  for (auto branch = written.begin(); branch != written.end(); ++branch) {
    const syntax::Select& select = *branch->select;
    query.branches.push_back(std::make_shared<const Query>(bind(select, setting)));
    const std::size_t columns = query.branches.front()->outputs.size();
    if (query.branches.back()->outputs.size() != columns) {
      refuse(select.offset, fmt::format("this SELECT has {} columns, but the first of its UNION has {}",
                                        query.branches.back()->outputs.size(), columns));
    }
    if (branch != written.begin()) {
      query.branches.front() = standing_also_for(*query.branches.front(), *query.branches.back());
    }
    // A later UNION does the work of all those before it.
    if (branch->distinct &&
        std::none_of(branch + 1, written.end(), [](const auto& later) { return later.distinct; })) {
      query.branches = {std::make_shared<const Query>(
          without_repeats(new_query(select.offset), std::move(query.branches)))};
    }
    if (branch + 1 != written.end() && !select.is_union && (select.limit || !select.order_by.empty())) {
      binding_.keys().warn(
          "an ORDER BY or LIMIT before UNION is for its own SELECT, but one after the last SELECT is for the "
          "whole "
          "result; put each SELECT in parentheses to say which is meant");
    }
  }
}

ExpressionBinder SelectBinder::filter_binder(Scope& scope, std::span<const syntax::Item> aliases) {
  return {binding_,
          scope,
          this,
          {.aliases = aliases, .requires_keys = binding_.options().purpose != Purpose::Query}};
}

void SelectBinder::bind_filters(const syntax::Select& select, const Conjuncts& conjuncts, Scope& scope) {
  Query& query = scope.query();
  ExpressionBinder binder = filter_binder(scope, select.items);
  std::vector<Predicate> terms;
  for (const syntax::Expression* conjunct : conjuncts) {
    const auto is_score = [&](const syntax::Expression& part) {
      return part.is_word() && equals_ignoring_case(part.name.front(), "score") &&
             !scope.has_column(part.name.front(), KeyChecker::Certainty::Sure);
    };
    if (select.keywords && any_part(*conjunct, is_score)) {
      refuse(conjunct->offset, std::string(kNoThresholdWithKeywords));
    }
    const Predicate bound = binder.condition(*conjunct, true);
    if (select.keywords && reads_distance(bound)) {
      refuse(conjunct->offset, std::string(kNoThresholdWithKeywords));
    }
    for (const Predicate& term : bound.terms(Connective::And)) {
      if (!reads_distance(term)) {
        terms.push_back(term);
      } else if (const auto threshold = query.search ? threshold_of(term) : std::nullopt) {
        query.search->distances = query.search->distances & *threshold;
      } else if (!query.search || !has_unknowns(term)) {
        refuse_tests_of_distance(term, conjunct->offset);
      }
    }
  }
  query.predicate = query.token_filter.value_or(Predicate());
  add_condition(query, with_inner_conditions(query, Predicate(Connective::And, std::move(terms))));
}

}  // namespace csqld
