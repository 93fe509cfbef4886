// Reading and committing states.

#include "router/writes/journal/journal.hpp"

#include <fmt/core.h>
#include <spdlog/spdlog.h>

namespace csqld {
namespace {

// A number is freed only once the log is this far past it.
constexpr std::uint64_t kStatesKept = 16;
// A commit that lands late, or whose daemon dies, is never signalled. No one acts on it, but it must be
// found.
constexpr int kLeasesOnSignal = 30;

// Those that a daemon has not told its readers of, in the order in which they were opened.
std::vector<const JournalState::Entry*> entries_after(const JournalState& state, std::uint64_t serial) {
  std::vector<const JournalState::Entry*> later;
  for (const auto* list : {&state.entries, &state.closed}) {
    for (const JournalState::Entry& entry : *list) {
      if (entry.serial > serial) {
        later.push_back(&entry);
      }
    }
  }
  std::ranges::sort(later, {}, &JournalState::Entry::serial);
  return later;
}

// As it does when its store is restored from a backup.
bool has_gone_back(const JournalState& before, const JournalStore::Log& log, const JournalState& after) {
  const auto same = log.find(before.number);
  return after.number < before.number || after.last_serial < before.last_serial ||
         (same != log.end() && same->second && same->second->author != before.author);
}

void add_closings(const JournalView& before, const JournalView& after, std::vector<JournalFeed::News>& news) {
  for (const JournalState::Entry& listed : before.state.entries) {
    if (before.entries.contains(listed.name) && !after.entries.contains(listed.name)) {
      news.push_back({{before.entries.at(listed.name), listed.adds_only, listed.in_place}, false});
    }
  }
}

}  // namespace

std::string Journal::unique_name() {
  return fmt::format("{}-{}", options_.instance, ++names_);
}

bool Journal::has_others_entries(const Places& places) const {
  const auto now = view();
  return std::ranges::any_of(now->entries, [&](const auto& open) {
    return !open.first.starts_with(options_.instance) && open.second->scope().overlaps(places);
  });
}

bool Journal::is_current_for(const Places& places) const {
  if (!options_.shared) {
    return true;
  }
  const auto now = view();
  return clock_.now() < now->read_at + options_.lease &&
         std::ranges::none_of(now->state.notices, [&](const auto& n) { return n.scope.overlaps(places); });
}

Task<std::string> Journal::store_entry(EntryPtr entry) {
  const std::string name = unique_name();
  const Budget unlimited;
  co_await store_.put_entry(name, entry, unlimited);
  const std::scoped_lock lock(mutex_);
  std::erase_if(own_entries_, [](const auto& own) { return own.second.expired(); });
  own_entries_[name] = entry;
  co_return name;
}

Task<EntryPtr> Journal::stored_entry(const std::string& name) {
  const Budget unlimited;
  co_return co_await store_.get_entry(name, unlimited);
}

void Journal::report_damaged_entry(const std::string& name) {
  spdlog::error("the journal's entry {} is missing or damaged, so its write cannot be undone", name);
  damaged_ = true;
}

Task<std::optional<std::string>> Journal::replace_table(const std::string& table, const std::string& expected,
                                                        const std::string& text, const Budget& budget) {
  const std::string name = unique_name();
  co_await store_.put_text(name, text, budget);
  bool replaced = false;
  const Transition replace = [&](JournalState& state) {
    replaced = (state.tables.contains(table) ? state.tables.at(table) : "") == expected;
    if (replaced) {
      state.tables[table] = name;
    }
    return replaced;
  };
  co_await commit(replace, budget);
  co_return replaced ? std::optional(name) : std::nullopt;
}

Task<EntryPtr> Journal::load_entry(const std::string& name, const Budget& budget) {
  EntryPtr entry;
  if (const auto known = view(); known->entries.contains(name)) {
    entry = known->entries.at(name);
  } else if (const std::scoped_lock lock(mutex_); own_entries_.contains(name)) {
    entry = own_entries_.at(name).lock();
  }
  if (!entry && !unreadable_.contains(name)) {
    entry = co_await store_.get_entry(name, budget);
  }
  co_return entry;
}

// False if something was gone before it could be read, as there is a newer state.
Task<bool> Journal::load_stored(JournalView& next, const Budget& budget) {
  const auto before = view();
  std::set<std::string> missing;
  for (const JournalState::Entry& listed : next.state.entries) {
    EntryPtr entry = co_await load_entry(listed.name, budget);
    if (entry) {
      next.entries.emplace(listed.name, std::move(entry));
    } else if (!unreadable_.contains(listed.name)) {
      missing.insert(listed.name);
    }
  }
  bool lacks_text = false;
  for (const auto& table : next.state.tables) {
    if (before->texts.contains(table.second)) {
      next.texts[table.second] = before->texts.at(table.second);
      continue;
    }
    const std::optional<std::string> text = co_await store_.get_text(table.second, budget);
    lacks_text = lacks_text || !text;
    next.texts[table.second] = std::make_shared<const std::string>(text.value_or(""));
  }
  if (missing.empty() && !lacks_text) {
    co_return true;
  }
  const JournalStore::Log newer = co_await store_.read_from(next.state.number + 1, budget);
  for (const std::string& name : newer.empty() ? missing : std::set<std::string>()) {
    report_damaged_entry(name);
    unreadable_.insert(name);
  }
  co_return newer.empty();
}

// Publishes the view, with the entries that have been opened and closed since the last one.
Task<> Journal::announce(std::shared_ptr<const JournalView> next, bool went_back, const Budget& budget) {
  const auto before = view();
  const JournalState& state = next->state;
  // Before the first look there are no readers, and what was closed by then is of no concern.
  const bool is_first = before->read_at == Clock::time_point::min();
  const std::uint64_t known = is_first || went_back ? state.last_serial : before->state.last_serial;
  const auto opened = entries_after(state, known);
  bool gap = went_back || (options_.shared && opened.size() != state.last_serial - known);
  std::vector<JournalFeed::News> news;
  Writes writes{.has_strangers = opened.size() != state.last_serial - known};
  for (const JournalState::Entry* listed : opened) {
    EntryPtr entry = next->entries.contains(listed->name) ? next->entries.at(listed->name) : nullptr;
    if (!entry) {
      entry = co_await load_entry(listed->name, budget);
    }
    gap = gap || !entry;
    if (entry) {
      writes.entries.push_back(entry);
      news.push_back({{std::move(entry), listed->adds_only, listed->in_place}, true});
    }
  }
  for (const auto& [name, entry] : is_first ? next->entries : decltype(next->entries)()) {
    writes.entries.push_back(entry);
  }
  add_closings(*before, *next, news);
  note_sightings(state, false);
  feed_.publish(std::move(next), news, gap);
  writes.has_gap = gap;
  if (gap || writes.has_strangers || !writes.entries.empty()) {
    co_await options_.on_written(writes);
  }
}

// Makes the newest state the view. Gives the states from the one in the last view on.
Task<JournalStore::Log> Journal::read_newest(const Budget& budget) {
  const auto before = view();
  for (;;) {
    const auto next = std::make_shared<JournalView>();
    next->read_at = clock_.now();
    JournalStore::Log log = co_await store_.read_from(before->state.number, budget);
    if (log.empty() && before->state.number > 0) {
      log = co_await store_.read_from(0, budget);
    }
    const bool damaged = !log.empty() && !log.rbegin()->second;
    next->state = log.empty() || damaged ? JournalState() : *log.rbegin()->second;
    next->state.number = log.empty() ? 0 : log.rbegin()->first;
    const bool loaded = co_await load_stored(*next, budget);
    if (!loaded) {
      continue;
    }
    if (!std::exchange(state_is_damaged_, damaged) && damaged) {
      spdlog::error("the journal's newest state is damaged, so an unfinished write cannot be undone");
      damaged_ = true;
    }
    co_await announce(next, has_gone_back(before->state, log, next->state), budget);
    co_return log;
  }
}

Task<> Journal::sync(const Budget& budget) {
  const auto asked = clock_.now();
  const Gate::Permit permit = co_await turn_.enter(budget);
  const auto known = view();
  if (known->read_at > asked) {
    co_return;
  }
  try {
    const auto began = clock_.now();
    const std::string signal = co_await store_.last_signal(budget);
    if (!signal.empty() && signal == last_signal_ &&
        began < log_read_at_ + (kLeasesOnSignal * options_.lease)) {
      feed_.publish(
          std::make_shared<const JournalView>(JournalView{known->state, known->entries, known->texts, began}),
          {}, false);
    } else {
      co_await read_newest(budget);
      last_signal_ = signal;
      log_read_at_ = began;
    }
  } catch (const Error& error) {
    in_reach_ = in_reach_ && error.code() == ErrorCode::Cancelled;
    throw;
  }
  in_reach_ = true;
}

// False if another state has that number.
Task<bool> Journal::try_commit(JournalState next, const Budget& budget) {
  const auto before = view();
  next.number = before->state.number + 1;
  next.author = unique_name();
  for (JournalState::Entry& entry : next.entries) {
    for (std::int64_t* time : {&entry.opened_at, &entry.doubted_at}) {
      *time = *time != 0 ? *time : clock_.since_1970().count();
    }
  }
  if (!options_.shared) {
    next.closed.clear();
  }
  std::exception_ptr failure;
  try {
    co_await store_.append(next, budget);
  } catch (const Error&) {
    failure = std::current_exception();
  }
  const JournalStore::Log log = co_await read_newest(budget);
  const auto stored = log.find(next.number);
  if (stored == log.end() && failure) {
    std::rethrow_exception(failure);
  }
  // A log that has run far ahead may have freed the number, and then holding it proves nothing.
  if (stored == log.end() || log.rbegin()->first >= next.number + kStatesKept) {
    throw Error(ErrorCode::Unavailable, "the journal changed too fast to tell what was recorded; try again");
  }
  if (!stored->second || stored->second->author != next.author) {
    co_return false;
  }
  co_await store_.signal(budget);
  note_sightings(view()->state, true);
  {
    const std::scoped_lock lock(mutex_);
    std::ranges::set_difference(before->state.stored_names(), next.stored_names(),
                                std::back_inserter(unused_));
  }
  if (next.number % kStatesKept == 0) {
    try {
      co_await store_.trim_below(next.number - kStatesKept, budget);
    } catch (const Error& error) {
      spdlog::debug("cannot trim the journal: {}", error.what());
    }
  }
  co_return true;
}

Task<> Journal::commit(const Transition& transition, const Budget& budget) {
  constexpr int kMostTries = 50;
  // A daemon that starts from an old state could not tell whether it had won.
  if (const auto known = view(); clock_.now() > known->read_at + std::chrono::milliseconds(100)) {
    co_await sync(budget);
  }
  const Gate::Permit permit = co_await turn_.enter(budget);
  for (int tries = 0; tries < kMostTries; ++tries) {
    JournalState next = view()->state;
    const bool lacks_entries = std::erase_if(next.entries, [&](const JournalState::Entry& entry) {
                                 return unreadable_.contains(entry.name);
                               }) > 0;
    if (!transition(next) && !lacks_entries && !state_is_damaged_) {
      co_return;
    }
    const bool won = co_await try_commit(std::move(next), budget);
    if (won) {
      co_return;
    }
  }
  throw Error(ErrorCode::Unavailable, "other daemons keep changing the journal; try again");
}

}  // namespace csqld
