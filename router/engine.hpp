#pragma once

#include "router/statements/context.hpp"
#include "router/statements/statement.hpp"
#include "router/upkeep/reload.hpp"
#include "router/upkeep/upkeep.hpp"
#include "router/writes/stored_journal.hpp"

namespace csqld {

// Everything below HTTP. Safe to share between loops; it must outlive their tasks.
class Engine {
 public:
  struct Hooks {
    BackendFactory make_backend = csqld::make_backend;
    std::function<Settings()> read_settings;  // for a reload; none if there is no file
    std::function<void(const Settings&)> on_reload;
  };

  // Reads embedded backends' files, and throws if the settings cannot work. It calls no server.
  Engine(Settings settings, Hooks hooks);

  SnapshotPtr snapshot() const { return directory_.current(); }
  Upkeep& upkeep() { return upkeep_; }
  MemoryPool& memory() { return *memory_; }
  Jobs& jobs() { return jobs_; }

  // The arguments must live until the task ends. An Error's offset is into the request's text.
  Task<QueryOutcome> run(const QueryRequest& request, const Access& access, ResultSink& sink);
  // Stores JSON Lines of rows, and returns how many there were. The budget's deadline is for the wait.
  Task<std::size_t> write(const std::string& table, std::string_view lines, const Access& access,
                          const Budget& budget);

  // Throws, and changes nothing, if the config is not valid.
  Task<> reload();

 private:
  Engine(const std::shared_ptr<const Settings>& settings, Hooks hooks);
  Journal::Options journal_options();
  Task<> dispatch(StatementContext& context);

  Hooks hooks_;
  std::shared_ptr<MemoryPool> memory_ = std::make_shared<MemoryPool>();
  Directory directory_;
  Discovery discovery_{directory_};
  std::string instance_;
  std::unique_ptr<JournalStore> journal_store_ = make_journal_store(directory_, instance_);
  SteadyTimekeeper clock_;
  Journal journal_{*journal_store_, clock_, journal_options()};
  StatisticsManager statistics_{directory_, journal_};
  StateManager state_{directory_, discovery_, journal_};
  Refresher refresher_{directory_, discovery_, state_};
  Jobs jobs_;
  Analyzer analyzer_{directory_, refresher_, state_, statistics_, journal_, jobs_};
  Writer writer_{directory_, discovery_, refresher_, state_, journal_, jobs_};
  Upkeep upkeep_{directory_, discovery_, state_, statistics_, analyzer_, journal_};
  PassRates pass_rates_;
  RunQuery run_query_ = [this](StatementContext& context) {
    return run_query_statement(context, refresher_, discovery_, state_, pass_rates_);
  };
  Gate reloading_;
};

}  // namespace csqld
