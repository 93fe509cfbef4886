#include "router/writes/journal/warnings.hpp"

#include <fmt/core.h>

#include "config/catalog/advice.hpp"
#include "router/writes/journal/lease.hpp"

namespace csqld {
namespace {

std::string warning_of(const JournalState::Finding& found, const Table& table) {
  std::vector<std::string> names;
  for (const Collection& collection : table.collections) {
    if (found.homes.contains(collection.place)) {
      names.push_back(collection.name);
    }
  }
  return fmt::format(
      "an interrupted move may have left {} in more than one of {}; DELETE the spare copy by its id and "
      "_collection",
      found.count == 1 ? "the row " + found.example
                       : fmt::format("{} rows, such as {},", found.count, found.example),
      some_of(names));
}

// Whether it has, by name, each table of a move between two databases, which may hold the only copy of a row.
// They are others to the journal if they have been restored at a new address.
bool has_namesakes(const Table& table, const JournalState::Entry& listed) {
  return listed.receipts.size() > 1 && std::ranges::all_of(listed.origins, [&](const auto& origin) {
           return std::ranges::any_of(table.collections, [&](const Collection& each) {
             return each.info.name == origin.second.name;
           });
         });
}

// Its pins hide what other programs write, which is fair only for as long as a write takes.
bool has_overdue_transaction(const Journal& journal, const JournalView& view, const Table& table) {
  const auto due =
      journal.clock().since_1970() - std::chrono::ceil<std::chrono::milliseconds>(time_to_settle(journal));
  return std::ranges::any_of(view.state.entries, [&](const JournalState::Entry& listed) {
    const auto entry = view.entries.find(listed.name);
    return listed.reorders && listed.opened_at < due.count() && entry != view.entries.end() &&
           (entry->second->written().overlaps(table.places) ||
            (has_namesakes(table, listed) && !has_waited_in_vain(journal, listed)));
  });
}

}  // namespace

std::vector<std::string> warnings_of_journal(const Journal& journal, const Table& table, bool is_filtered) {
  const auto view = journal.view();
  std::vector<std::string> warnings;
  for (const JournalState::Doubles& doubles : view->state.doubles) {
    for (const JournalState::Finding& found : doubles.findings) {
      if (table.places.covers(found.homes)) {
        warnings.push_back(warning_of(found, table));
      }
    }
  }
  std::ranges::sort(warnings);
  warnings.erase(std::ranges::unique(warnings).begin(), warnings.end());
  if (is_filtered && !warnings.empty()) {
    warnings = {"an interrupted move may have left a row of " + table.name() +
                " there twice; the log says more"};
  }
  if (has_overdue_transaction(journal, *view, table)) {
    warnings.push_back(
        "a write to " + table.name() +
        " is long unfinished, so its rows may be missing, or be given as they were before it; "
        "a daemon concludes it once it has all of the write's backends, at the addresses that they had");
  }
  return warnings;
}

}  // namespace csqld
