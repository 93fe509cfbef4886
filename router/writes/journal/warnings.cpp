#include "router/writes/journal/warnings.hpp"

#include <fmt/core.h>

#include "config/catalog/advice.hpp"
#include "router/writes/journal/lease.hpp"

namespace csqld {
namespace {

std::string warning_of(const JournalState::Doubles& doubles, const Table& table) {
  std::vector<std::string> names;
  for (const Collection& collection : table.collections) {
    if (doubles.homes.contains(collection.place)) {
      names.push_back(collection.name);
    }
  }
  return fmt::format(
      "an interrupted move may have left {} in more than one of {}; DELETE the spare copy by its id and "
      "_collection",
      doubles.count == 1 ? "the row " + doubles.example
                         : fmt::format("{} rows, such as {},", doubles.count, doubles.example),
      some_of(names));
}

// Its pins hide what other programs write, which is fair only for as long as a write takes.
bool has_overdue_transaction(const JournalView& view, const Places& places, std::int64_t due) {
  return std::ranges::any_of(view.entries_over(places), [&](const auto& open) {
    return open.first->reorders && open.second->written().overlaps(places) && open.first->opened_at < due;
  });
}

}  // namespace

std::vector<std::string> warnings_of_journal(const Journal& journal, const Table& table, bool is_filtered) {
  const auto view = journal.view();
  std::vector<std::string> warnings;
  for (const JournalState::Doubles& doubles : view->state.doubles) {
    if (table.places.covers(doubles.homes)) {
      warnings.push_back(warning_of(doubles, table));
    }
  }
  if (is_filtered && !warnings.empty()) {
    warnings = {"an interrupted move may have left a row of " + table.name() +
                " there twice; the log says more"};
  }
  const auto due =
      journal.clock().since_1970() - std::chrono::ceil<std::chrono::milliseconds>(time_to_settle(journal));
  if (has_overdue_transaction(*view, table.places, due.count())) {
    warnings.push_back("a write to " + table.name() +
                       " is long unfinished, so its rows are given as they were before it, "
                       "whatever other programs have done to them since; csqld concludes it once it runs "
                       "with all of its backends");
  }
  return warnings;
}

}  // namespace csqld
