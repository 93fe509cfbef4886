#include "router/writes/journal/doubles.hpp"

#include "router/writes/journal/changeset.hpp"

namespace csqld {
namespace {

// A row that a write moves meanwhile could be missed, so it stays listed.
Task<Doubled> look_for_doubles(Journal& journal, RowStore& rows, const JournalEntry& listed,
                               const Places& scope, const Budget& budget) {
  const std::vector<std::string> ids = listed.ids();
  const RowStore::Ids everywhere = in_each(rows.existing(scope), ids);
  JournalFeed::Subscription writes(journal.feed(), scope);
  Copies stored = co_await rows.read(everywhere, Fields());
  co_await journal.sync(budget);
  const auto opened = writes.take();
  Doubled doubled;
  for (const Edit& found : edits_of(ids, std::move(stored))) {
    const auto pins_it = [&](const OpenedEntry& each) { return each.entry->find(found.id) != nullptr; };
    std::vector<Place> homes;
    std::ranges::transform(found.stored, std::back_inserter(homes), &Copy::place);
    if (!opened || std::ranges::any_of(*opened, pins_it)) {
      doubled[listed.written().list()].push_back(found.id);
    } else if (homes.size() > 1) {
      doubled[Places(std::move(homes)).list()].push_back(found.id);
    }
  }
  co_return doubled;
}

// What is to be listed in its place. Nothing if it is to stay as it is.
Task<std::optional<std::vector<JournalState::Doubles>>> revised(Journal& journal, const Catalog& catalog,
                                                                const OpenRows& open_rows,
                                                                const JournalEntry& listed,
                                                                const Budget& budget) {
  const Places& homes = listed.written();
  Places scope = listed.scope();
  for (const auto& table : catalog.tables()) {
    scope = table.second->places.overlaps(homes) ? scope | table.second->places : scope;
  }
  // While a home is away, only a collection that is new beside the others can show its copy, as after a
  // restore.
  const bool lacks_home = open_rows(homes)->existing(homes) != homes;
  if (lacks_home && scope == listed.scope()) {
    co_return std::nullopt;
  }
  const std::unique_ptr<RowStore> rows = open_rows(scope);
  Doubled doubled = co_await look_for_doubles(journal, *rows, listed, scope, budget);
  if (const auto same = doubled.find(homes.list());
      same != doubled.end() && (lacks_home || same->second.size() == listed.pins().size())) {
    co_return std::nullopt;
  }
  if (lacks_home && doubled.empty()) {
    add_unchecked_ids(listed, doubled);
  }
  co_return co_await store_doubles(journal, scope, doubled);
}

Task<> review_one(Journal& journal, const Catalog& catalog, const OpenRows& open_rows,
                  const JournalState::Doubles& doubles, const Budget& budget) {
  const EntryPtr listed = co_await journal.stored_entry(doubles.name);
  std::optional<std::vector<JournalState::Doubles>> left(std::in_place);
  if (listed) {
    left = co_await revised(journal, catalog, open_rows, *listed, budget);
  }
  if (!left) {
    co_return;
  }
  const Journal::Transition replace = [&](JournalState& state) {
    if (std::erase_if(state.doubles, [&](const auto& each) { return each.name == doubles.name; }) == 0) {
      return false;
    }
    if (!listed) {
      journal.report_damaged_entry(doubles.name);
    }
    state.add_doubles(*left);
    return true;
  };
  co_await journal.commit(replace, budget);
}

}  // namespace

void add_unchecked_ids(const JournalEntry& entry, Doubled& doubled) {
  if (const Places& written = entry.written(); written.list().size() > 1) {
    std::ranges::move(entry.ids(), std::back_inserter(doubled[written.list()]));
  }
}

Task<std::vector<JournalState::Doubles>> store_doubles(Journal& journal, const Places& scope,
                                                       const Doubled& doubled) {
  std::vector<JournalState::Doubles> stored;
  for (const auto& there : doubled) {
    std::vector<Pin> pins;
    for (const std::string& id : std::set(there.second.begin(), there.second.end())) {
      pins.push_back({id, {}});
    }
    JournalState::Doubles doubles{{}, Places(there.first), pins.size(), shown_id(pins.front().id)};
    const auto ids =
        std::make_shared<const JournalEntry>(scope | doubles.homes, doubles.homes, std::move(pins));
    doubles.name = co_await journal.store_entry(ids);
    stored.push_back(std::move(doubles));
  }
  co_return stored;
}

Task<> review_doubles(Journal& journal, const Catalog& catalog, const OpenRows& open_rows,
                      const Budget& budget) {
  const auto view = journal.view();
  for (const JournalState::Doubles& doubles : view->state.doubles) {
    co_await review_one(journal, catalog, open_rows, doubles, budget);
  }
}

}  // namespace csqld
