#include <algorithm>
#include <set>

#include "config/catalog/advice.hpp"
#include "parser/base/text.hpp"
#include "planner/binding/bind.hpp"
#include "planner/plan/explain.hpp"
#include "planner/plan/hindsight.hpp"
#include "router/io/workers.hpp"
#include "router/operators/query_vectors.hpp"
#include "router/operators/scan.hpp"
#include "router/operators/searchable.hpp"
#include "router/operators/stable_read.hpp"
#include "router/statements/context.hpp"
#include "router/writes/journal/warnings.hpp"

namespace csqld {
namespace {

using StatementType = syntax::Statement::Type;

// A short regular expression can take long to compile, and replace() can make a huge constant.
bool mentions_slow_word(std::string_view sql) {
  static constexpr std::array<std::string_view, 4> kWords = {"regex", "ilike", "escape", "replace"};
  for (std::size_t at = 0; at < sql.size(); ++at) {
    const auto starts_here = [&](std::string_view word) {
      return equals_ignoring_case(sql.substr(at, word.size()), word);
    };
    // Most of a search's text is the digits of its vector.
    if (sql[at] > '9' && std::ranges::any_of(kWords, starts_here)) {
      return true;
    }
  }
  return false;
}

// With names from WITH, or aliases, a short text can stand for a huge query.
bool may_expand(const syntax::Select& select, std::string_view sql) {
  constexpr std::size_t kFewAliases = 4;
  return std::ranges::count_if(select.items,
                               [](const syntax::Item& item) { return item.alias && !item.text.empty(); }) >
             std::ptrdiff_t{kFewAliases} ||
         !select.with.empty() || !select.joins.empty() ||
         std::ranges::count(sql, '(') > std::ptrdiff_t{kFewAliases};
}

// Notes whether a query gave a row.
struct AnyRow final : ResultSink {
  void start(std::vector<std::string> /*columns*/) override { found = false; }
  bool can_start_again() const override { return true; }
  Task<> write(ValueRows& rows) override {
    found = found || !rows.empty();
    co_return;
  }

  bool found = false;
};

// Runs a SELECT, and runs it again when it learns that the catalog it was planned on was wrong.
class QueryStatement {
 public:
  QueryStatement(StatementContext& context, Refresher& refresher, Discovery& discovery, StateManager& state,
                 PassRates& pass_rates)
      : context_(context),
        refresher_(refresher),
        discovery_(discovery),
        state_(state),
        pass_rates_(pass_rates) {
    statement_.trace_headers = context.request.trace_headers;
    if (context.request.profile || context.statement.type == StatementType::ExplainAnalyze) {
      statement_.logs.emplace();
    }
  }

  Task<> run() {
    constexpr int kMostAttempts = 8;
    facts_.may_read_rows =
        context_.statement.type != StatementType::Explain || context_.purpose != Purpose::Query;
    for (int attempts = 0;;) {
      const Outset outset(context_.directory, context_.journal);
      std::exception_ptr failure;
      std::optional<KeyInDoubt> doubt;
      try {
        const bool answered = co_await attempt(outset);
        if (answered) {
          co_return;
        }
        continue;
      } catch (const Error&) {
        failure = std::current_exception();
      } catch (const KeyInDoubt& raised) {
        doubt = raised;
      }
      if (doubt) {
        co_await settle(*doubt);
        continue;
      }
      const bool recovered = co_await recover(failure, *outset.snapshot);
      if (!recovered || ++attempts >= kMostAttempts || !context_.sink.can_start_again()) {
        std::rethrow_exception(failure);
      }
    }
  }

 private:
  Task<> settle(const KeyInDoubt& doubt) {
    if (doubt.backend.empty()) {
      const bool found = co_await some_row_has(doubt.probe);
      facts_.some_row_has[doubt.probe] = found;
      co_return;
    }
    bool& is_fresh = facts_.listed_again[doubt.backend];
    try {
      co_await discovery_.refresh(doubt.backend, budget_for_refresh(context_.budget));
      is_fresh = true;
    } catch (const Error&) {
      // The reads will fail too if they need this backend, and they can name the collection.
      context_.budget.check();
    }
  }

  // Of those that the caller can see.
  Task<bool> some_row_has(const KeyProbe& asked) {
    syntax::Statement probe{.select = asked.select()};
    const QueryRequest request{.may_ask_all = true, .trace_headers = context_.request.trace_headers};
    AnyRow sink;
    StatementContext inner{context_.directory, context_.journal, request, probe,
                           context_.access,    context_.budget,  sink};
    QueryStatement statement(inner, refresher_, discovery_, state_, pass_rates_);
    statement.facts_ = facts_;
    co_await statement.run();
    co_return sink.found;
  }

  // Whether another attempt could go better.
  Task<bool> recover(std::exception_ptr failure, const Snapshot& snapshot) {
    std::optional<MisplacedRow> misplaced;
    std::optional<StaleCatalog> stale;
    std::optional<std::size_t> wanted_memory;
    try {
      std::rethrow_exception(failure);
    } catch (const RowsMoved&) {
      expects_changes_ = true;
      has_read_journal_ = false;
    } catch (const MemoryExhausted& error) {
      wanted_memory = error.wanted();
    } catch (const MisplacedRow& error) {
      misplaced = error;
    } catch (const SpaceMeasured& error) {
      refreshed_.clear();
      stale = error;
    } catch (const StaleCatalog& error) {
      stale = error;
    }
    if (wanted_memory && context_.sink.can_start_again()) {
      context_.sink.start({});
      co_return co_await memory_waiter_.wait(*wanted_memory, context_.budget);
    }
    if (misplaced) {
      co_await state_.flag(misplaced->table(), misplaced->reason());
    }
    if (stale) {
      co_return co_await refresh(*stale, snapshot);
    }
    co_return true;
  }

  Task<bool> refresh(const StaleCatalog& stale, const Snapshot& snapshot) {
    // Once for each table, and again after each reload.
    if (!refreshed_.emplace(stale.subject().table, snapshot.catalog->sources().settings).second) {
      co_return false;
    }
    statement_.catalog_is_fresh = true;
    try {
      co_await refresher_.refresh(stale.subject().table, budget_for_refresh(context_.budget));
    } catch (const Error&) {
      // Without an answer from the backend, "no such table" would be a guess.
      if (stale.code() == ErrorCode::UnknownTable) {
        throw;
      }
    }
    co_return true;
  }

  // A table that is given by a pattern may have gained a collection. Asking how many there are is cheap.
  Task<bool> finds_new_collections(const Query& query, const Snapshot& snapshot) {
    std::set<std::string> backends;
    for_each_select(query, [&](const Query& select) {
      if (select.table->is_open_ended() && !query.predicate.is_false()) {
        backends.insert(select.table->backends.begin(), select.table->backends.end());
      }
    });
    for (const std::string& backend : backends) {
      try {
        const Budget budget = budget_for_refresh(context_.budget);
        co_await discovery_.refresh_if_count_differs(backend, budget);
      } catch (const Error&) {
        // The reads will fail too if they need this backend, and they can name the collection.
        context_.budget.check();
      }
    }
    co_return !backends.empty() && context_.directory.current()->catalog != snapshot.catalog;
  }

  // A write that another replica has acknowledged must show. Once a read has failed, upkeep finds out when
  // the journal is back, so that queries do not each wait for it.
  bool must_read_journal(const Query& query, const Snapshot& snapshot) const {
    if (has_read_journal_ || !context_.journal.is_in_reach()) {
      return false;
    }
    const Journal& journal = context_.journal;
    bool is_current = !state_.is_shared() || snapshot.lease_holds();
    for_each_select(query, [&](const Query& select) {
      const Places& places = select.table->places;
      is_current = is_current && (state_.is_shared() ? journal.is_current_for(places)
                                                     : !journal.has_others_entries(places));
    });
    return !is_current;
  }

  Task<> read_journal(const Snapshot& snapshot) {
    has_read_journal_ = true;
    try {
      const Budget budget = budget_for_refresh(context_.budget);
      co_await context_.journal.sync(budget);
      if (!snapshot.lease_holds()) {
        co_await state_.follow_journal(budget);
      }
    } catch (const Error&) {
      context_.budget.check();
    }
  }

  PlanOptions plan_options(const Snapshot& snapshot) const {
    const bool is_current = snapshot.lease_holds() && (!state_.is_shared() || context_.journal.is_in_reach());
    PlanOptions options{*snapshot.catalog,
                        pass_rates_,
                        context_.request.strategy,
                        is_current,
                        context_.request.may_ask_all,
                        context_.statement.type == StatementType::Explain};
    options.rows_are_changing = [this](const Table& table, bool reads_metadata) {
      return expects_changes_ || context_.journal.view()->pins_rows_in(table.places, reads_metadata);
    };
    return options;
  }

  // False if it gave way to a newer catalog before it began.
  Task<bool> attempt(const Outset& outset) {
    const SnapshotPtr& snapshot = outset.snapshot;
    MemoryCharge patterns(context_.budget.memory, "its regular expressions and constants",
                          MemoryCharge::Use::Buffer);
    QueryPtr query;
    const std::function<void()> bind = [&] {
      const BindOptions options{context_.request.table, [&](std::size_t bytes) { patterns.add(bytes); },
                                context_.now,           &facts_,
                                context_.purpose,       context_.assigned};
      query = std::make_shared<const Query>(
          bind_select(context_.statement.select, *snapshot->catalog, context_.access, options));
    };
    co_await offload_if(context_.request.is_large() || mentions_slow_word(context_.request.sql) ||
                            may_expand(context_.statement.select, context_.request.sql),
                        bind, context_.budget);
    if (context_.only_bind != nullptr) {
      *context_.only_bind = {snapshot, query};
      co_return true;
    }
    if (!std::exchange(has_looked_for_collections_, true)) {
      const bool changed = co_await finds_new_collections(*query, *snapshot);
      if (changed) {
        co_return false;
      }
    }
    if (must_read_journal(*query, *snapshot)) {
      co_await read_journal(*snapshot);
      co_return false;
    }

    const StatementType type = context_.statement.type;
    const bool runs = type != StatementType::Explain;
    Execution execution(outset, plan_options(*snapshot), statement_, context_.budget);
    QueryOutcome outcome{.has_rows = type == StatementType::Select, .warnings = query->warnings};
    std::optional<Plan> root;
    const std::function<void()> plan = [&] {
      root = plan_query(query, context_.request.allow_partial, execution.plan_options());
      describe_tables(*query, execution.plan_options(), outcome);
    };
    co_await execution.compute(planning_time(*query, query->predicate), plan);
    if (runs) {
      co_await execute(execution, *root, outcome.warnings);
      std::ranges::move(warnings_in_hindsight(*root), std::back_inserter(outcome.warnings));
    }
    if (!runs || statement_.logs) {
      const std::function<void()> describe = [&] {
        outcome.plan =
            explain(*root, execution.plan_options(), runs ? &*statement_.logs : nullptr, context_.consumer);
      };
      co_await offload(describe, context_.budget);
    }
    outcome.failed = execution.failures();
    outcome.collections_queried = execution.collections_asked();
    outcome.backend_requests = statement_.backend_requests;
    context_.outcome = std::move(outcome);
    co_return true;
  }

  Task<> execute(Execution& execution, Plan& root, const std::vector<std::string>& warnings) {
    const bool wants_rows = context_.statement.type == StatementType::Select;
    if (wants_rows) {
      std::vector<std::string> columns;
      for (const Output& output : root.query().outputs) {
        columns.push_back(output.name);
      }
      context_.sink.start(std::move(columns));
      context_.sink.forewarn(warnings);
    }
    const Sink sink = [&](Rows& rows) -> Task<bool> {
      if (wants_rows) {
        ValueRows values(rows.size());
        std::ranges::transform(rows, values.begin(), [](Row& row) { return std::move(row.computed); });
        co_await context_.sink.write(values);
      }
      co_return true;
    };
    co_await embed_texts(execution, root.query());
    const RunContext context{execution};
    co_await run_plan(root, context, sink);
  }

  void describe_tables(const Query& query, const PlanOptions& options, QueryOutcome& outcome) {
    std::vector<const Table*> tables;
    for_each_select(query, [&](const Query& select) {
      const Table& table = *select.table;
      if (std::ranges::find(tables, &table) == tables.end()) {
        tables.push_back(&table);
        outcome.collections_total += select.token_filter
                                         ? visible_collections(table, select.token_filter).count()
                                         : table.collections.size();
        state_.warn_if_flagged(table);
        if (!options.knows_state_of(table)) {
          outcome.warnings.push_back("the shared state is out of reach, so a row of " + table.name() +
                                     " that another replica is changing may be missing or come twice");
        }
        std::ranges::move(warnings_of_journal(context_.journal, table, select.token_filter.has_value()),
                          std::back_inserter(outcome.warnings));
        const bool is_unfilled = table.settings->writable && table.is_unwritten && !select.token_filter;
        if (auto advice = is_unfilled ? hidden_collection_advice(options.catalog, table) : std::nullopt) {
          outcome.warnings.push_back(std::move(*advice));
        }
      }
      for (std::string& warning : routing_warnings(select)) {
        if (std::ranges::find(outcome.warnings, warning) == outcome.warnings.end()) {
          outcome.warnings.push_back(std::move(warning));
        }
      }
    });
  }

  StatementContext& context_;
  Refresher& refresher_;
  Discovery& discovery_;
  StateManager& state_;
  PassRates& pass_rates_;
  StatementState statement_;
  KeyFacts facts_;
  bool expects_changes_ = false;
  bool has_read_journal_ = false;
  MemoryWaiter memory_waiter_;
  bool has_looked_for_collections_ = false;
  std::set<std::pair<std::string, std::shared_ptr<const Settings>>> refreshed_;
};

}  // namespace

Task<> run_query_statement(StatementContext& context, Refresher& refresher, Discovery& discovery,
                           StateManager& state, PassRates& pass_rates) {
  QueryStatement statement(context, refresher, discovery, state, pass_rates);
  co_await statement.run();
}

}  // namespace csqld
