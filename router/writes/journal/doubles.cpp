#include "router/writes/journal/doubles.hpp"

#include <numeric>
#include <ranges>

#include "router/writes/journal/outcome.hpp"

namespace csqld {
namespace {

using Findings = std::vector<JournalState::Finding>;

Findings findings_in(const Doubled& doubled) {
  Findings findings;
  for (const auto& [homes, listed] : doubled) {
    if (const std::set ids(listed.begin(), listed.end()); !homes.empty()) {
      findings.push_back({Places(homes), ids.size(), shown_id(*ids.begin())});
    }
  }
  return findings;
}

// The sets of collections in which each id should be at most once. A table may have gained some, as by a
// restore, and another daemon may have tables that this one lacks.
std::vector<Places> sets_to_check(const JournalEntry& listed, const Findings& known, const Catalog& catalog) {
  std::vector<Places> sets = {listed.scope()};
  std::ranges::transform(known, std::back_inserter(sets), &JournalState::Finding::homes);
  for (const auto& table : std::views::values(catalog.tables())) {
    if (table->settings->writable && table->places.overlaps(listed.scope())) {
      sets.push_back(table->places);
    }
  }
  return sets;
}

Doubled doubled_within(const std::vector<Places>& sets, const std::vector<Edit>& found) {
  Doubled doubled;
  for (const Edit& edit : found) {
    for (const Places& set : sets) {
      const Places homes = only_places(set, [&](Place at) { return copy_at(edit.stored, at) != nullptr; });
      if (homes.list().size() > 1) {
        doubled[homes.list()].push_back(edit.id);
      }
    }
  }
  return doubled;
}

// Nothing if a write is at one of the rows, which could then be missed or be met twice.
Task<std::optional<Findings>> look_again(Journal& journal, const Catalog& catalog, const OpenRows& open_rows,
                                         const JournalEntry& listed, const Findings& known,
                                         const Budget& budget) {
  const std::vector<Places> sets = sets_to_check(listed, known, catalog);
  const Places scope = std::accumulate(sets.begin(), sets.end(), Places(), std::bit_or());
  const std::unique_ptr<RowStore> rows = open_rows(scope);
  const Places in_reach = rows->existing(scope);
  const std::vector<std::string> ids = listed.ids();
  const RowStore::Ids everywhere = in_each(in_reach, ids);
  JournalFeed::Subscription writes(journal.feed(), in_reach);
  Copies stored = co_await rows->read(everywhere, Fields());
  co_await journal.sync(budget);
  const auto opened = writes.take();
  const auto pins_one = [&](const OpenedEntry& each) {
    return std::ranges::any_of(ids, [&](const std::string& id) { return each.entry->find(id) != nullptr; });
  };
  if (!opened || std::ranges::any_of(*opened, pins_one)) {
    co_return std::nullopt;
  }
  Findings findings = findings_in(doubled_within(sets, edits_of(ids, std::move(stored))));
  std::ranges::copy_if(known, std::back_inserter(findings),
                       [&](const JournalState::Finding& each) { return !in_reach.covers(each.homes); });
  // Or daemons that reach different collections would take turns to store it.
  std::ranges::sort(findings, {}, [](const JournalState::Finding& each) { return each.homes.list(); });
  co_return findings;
}

Task<> review_one(Journal& journal, const Catalog& catalog, const OpenRows& open_rows,
                  const JournalState::Doubles& doubles, const Budget& budget) {
  const EntryPtr listed = co_await journal.stored_entry(doubles.name);
  std::optional<Findings> findings(std::in_place);
  if (listed) {
    findings = co_await look_again(journal, catalog, open_rows, *listed, doubles.findings, budget);
  }
  if (!findings || (!findings->empty() && *findings == doubles.findings)) {
    co_return;
  }
  const Journal::Transition revise = [&](JournalState& state) {
    const auto own = std::ranges::find(state.doubles, doubles.name, &JournalState::Doubles::name);
    if (own == state.doubles.end()) {
      return false;
    }
    if (!listed) {
      journal.report_damaged_entry(doubles.name);
    }
    own->findings = *findings;
    if (findings->empty()) {
      state.doubles.erase(own);
    }
    return true;
  };
  co_await journal.commit(revise, budget);
}

}  // namespace

void add_unchecked_ids(const JournalEntry& entry, Doubled& doubled) {
  if (const Places& written = entry.written(); written.list().size() > 1) {
    std::ranges::move(entry.ids(), std::back_inserter(doubled[written.list()]));
  }
}

Task<std::optional<JournalState::Doubles>> store_doubles(Journal& journal, const Places& scope,
                                                         const Doubled& doubled) {
  Places watched = scope;
  std::set<std::string> ids;
  for (const auto& there : doubled) {
    watched = watched | Places(there.first);
    ids.insert(there.second.begin(), there.second.end());
  }
  if (ids.empty()) {
    co_return std::nullopt;
  }
  std::vector<Pin> pins;
  std::ranges::transform(ids, std::back_inserter(pins), [](const std::string& id) { return Pin{id, {}}; });
  const auto listed = std::make_shared<const JournalEntry>(watched, watched, std::move(pins));
  JournalState::Doubles doubles{.findings = findings_in(doubled)};
  doubles.name = co_await journal.store_entry(listed);
  co_return doubles;
}

Task<> review_doubles(Journal& journal, const Catalog& catalog, const OpenRows& open_rows,
                      const Budget& budget) {
  const auto view = journal.view();
  for (const JournalState::Doubles& doubles : view->state.doubles) {
    co_await review_one(journal, catalog, open_rows, doubles, budget);
  }
}

}  // namespace csqld
