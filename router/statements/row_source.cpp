#include "router/statements/row_source.hpp"

#include <fmt/core.h>

#include "parser/base/text.hpp"
#include "planner/binding/bind.hpp"
#include "planner/binding/scope.hpp"

namespace csqld {
namespace {

class ConsumerSink final : public ResultSink {
 public:
  explicit ConsumerSink(const RowSource::Consumer& consumer) : consumer_(consumer) {}

  void start(std::vector<std::string> /*columns*/) override {
    if (std::exchange(has_given_, false)) {
      consumer_.restart();
    }
  }
  bool can_start_again() const override { return !has_given_ || consumer_.restart; }
  Task<> write(ValueRows& rows) override {
    has_given_ = has_given_ || !rows.empty();
    return consumer_.take(rows);
  }

 private:
  const RowSource::Consumer& consumer_;
  bool has_given_ = false;
};

// Null if the collection's store does not list its keys.
const std::vector<std::string>* listed_keys(const Collection& collection) {
  const auto found = collection.listing->keys.find(collection.info.name);
  return found == collection.listing->keys.end() ? nullptr : &found->second;
}

// What the store lists would tell a filtered token of other rows than its own.
bool is_surely_a_key(const Query& select, const Column& key) {
  const Table& table = *select.table;
  bool known = std::ranges::any_of(table.settings->layout.rules, [&](const RoutingRule& rule) {
    return std::ranges::count(rule.keys, key) > 0;
  });
  if (select.token_filter) {
    select.token_filter->for_each_leaf([&](const Leaf& leaf) { known = known || leaf.column == key; });
    return known;
  }
  return known || std::ranges::any_of(table.collections, [&](const Collection& collection) {
           const auto* keys = listed_keys(collection);
           return keys != nullptr && std::ranges::binary_search(*keys, key.name);
         });
}

// Those that decide what a SELECT gives, besides its predicate's.
std::vector<Column> columns_shaping(const Query& select) {
  std::vector<Column> columns;
  for (const Output& output : select.outputs) {
    columns.push_back(output.column.value_or(Column::id()));
  }
  for (const Grouping& grouping : select.groupings) {
    columns.insert(columns.end(), grouping.keys.begin(), grouping.keys.end());
    for (const Aggregate& aggregate : grouping.aggregates) {
      columns.push_back(aggregate.argument.value_or(Column::id()));
    }
  }
  std::ranges::transform(select.order, std::back_inserter(columns), &SortKey::column);
  if (const auto& quota = select.search ? select.search->limit_by : select.limit_by) {
    columns.push_back(quota->key);
  }
  return columns;
}

}  // namespace

syntax::Item item_for(std::string name) {
  return {syntax::Expression{{std::move(name)}}, std::nullopt};
}

RowSource::RowSource(StatementContext& context, const RunQuery& run_query, Refresher& refresher,
                     syntax::Select select)
    : context_(context),
      run_query_(run_query),
      refresher_(refresher),
      request_(context.request),
      statement_{.select = std::move(select)} {
  // Rows that a failed collection held would be passed over in silence.
  request_.allow_partial = false;
  request_.profile = false;
}

std::vector<RowSource::Key> RowSource::keys_not_listed() const {
  std::vector<Key> unlisted;
  for_each_select(query_, [&](const Query& select) {
    std::set<std::string> looked_at;
    const auto look_at = [&](const Column& column) {
      if (column.source == Column::Source::Key && looked_at.insert(column.name).second &&
          !is_surely_a_key(select, column)) {
        unlisted.emplace_back(select.table, column.name);
      }
    };
    select.predicate.for_each_leaf([&](const Leaf& leaf) { look_at(leaf.column); });
    // NOT IN a subquery with a misspelt key may pass any row.
    if (&select != &query_) {
      std::ranges::for_each(columns_shaping(select), look_at);
    }
  });
  return unlisted;
}

Task<bool> RowSource::some_row_has(const Key& key) {
  const auto lists_keys = [](const Collection& c) { return !c.info.dimension || listed_keys(c) != nullptr; };
  if (!context_.access.filter && std::ranges::all_of(key.first->collections, lists_keys)) {
    co_return false;
  }
  syntax::Condition is_absent{.type = syntax::Condition::Type::Equal, .operands = {Value()}};
  is_absent.subject.name = {"metadata", key.second};
  syntax::Statement probe;
  probe.select.items = {item_for("id")};
  probe.select.table.value = key.first->name();
  probe.select.where = {.type = syntax::Condition::Type::Not, .children = {is_absent}};
  probe.select.limit = {1, 0};
  bool found = false;
  const auto take = [&](ValueRows& rows) -> Task<> {
    found = found || !rows.empty();
    co_return;
  };
  const Consumer consumer{take, [] {}};
  const bool may_ask_all = std::exchange(request_.may_ask_all, true);
  co_await run(probe, context_.budget, consumer, std::nullopt);
  request_.may_ask_all = may_ask_all;
  co_return found;
}

void RowSource::refuse_key(const Key& key) const {
  std::set<std::string> known = {"id", "document"};
  for (const Collection& collection : key.first->collections) {
    if (const auto* keys = context_.access.filter ? nullptr : listed_keys(collection)) {
      known.insert(keys->begin(), keys->end());
    }
  }
  const auto nearest = nearest_word(key.second, {known.begin(), known.end()});
  const std::size_t written_at = request_.sql.find(key.second, statement_.select.table.offset);
  refuse(written_at == std::string::npos ? statement_.select.table.offset : written_at,
         fmt::format(
             "table {} has no key {}, so nothing was changed{}", key.first->name(), abbreviate(key.second),
             nearest && (nearest->close || known.size() > 2) ? "; the nearest is " + nearest->word : ""));
}

Task<> RowSource::bind() {
  std::set<std::string> refreshed;
  for (;;) {
    snapshot_ = context_.directory.current();
    std::vector<Key> unlisted;
    const std::function<void()> bind_and_look = [&] {
      query_ = bind_select(statement_.select, *snapshot_->catalog, context_.access);
      unlisted = keys_not_listed();
    };
    std::string stale;
    try {
      co_await offload(bind_and_look, context_.budget);
    } catch (const StaleCatalog& error) {
      stale = error.subject().table;
      if (refreshed.contains(stale)) {
        throw;
      }
    }
    for (const Key& key : unlisted) {
      stale = refreshed.contains(key.first->name()) ? stale : key.first->name();
    }
    if (!stale.empty()) {
      refreshed.insert(stale);
      co_await refresher_.refresh(stale, context_.budget);
      continue;
    }
    for (const Key& key : unlisted) {
      const bool exists = co_await some_row_has(key);
      if (!exists) {
        refuse_key(key);
      }
    }
    co_return;
  }
}

Task<QueryOutcome> RowSource::run(const syntax::Statement& statement, const Budget& budget,
                                  const Consumer& consumer, std::optional<Description> above) {
  ConsumerSink sink(consumer);
  StatementContext inner{context_.directory, context_.journal, request_, statement,
                         context_.access,    budget,           sink,     {},
                         std::move(above)};
  co_await run_query_(inner);
  co_return std::move(inner.outcome);
}

Task<> RowSource::read(const Budget& budget, const Consumer& consumer) {
  context_.outcome = co_await run(statement_, budget, consumer, std::nullopt);
}

Task<> RowSource::explain(Description consumer) {
  statement_.type = context_.statement.type;
  const Consumer none;
  context_.outcome = co_await run(statement_, context_.budget, none, consumer);
}

}  // namespace csqld
