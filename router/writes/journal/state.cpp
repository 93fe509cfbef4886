#include "router/writes/journal/state.hpp"

#include <utility>

namespace csqld {
namespace {

// Null if it has been closed.
JournalState::Entry* entry_named(std::vector<JournalState::Entry>& entries, std::string_view name) {
  const auto found = std::ranges::find(entries, name, &JournalState::Entry::name);
  return found == entries.end() ? nullptr : &*found;
}

}  // namespace

const JournalState::Claim* JournalState::find_claim(std::string_view name) const {
  const auto found = std::ranges::find(claims, name, &Claim::name);
  return found == claims.end() ? nullptr : &*found;
}

std::vector<const JournalState::Claim*> JournalState::ahead_of(const Claim& claim) const {
  std::vector<const Claim*> ahead;
  for (auto other = claims.begin(); other != claims.end() && other->name != claim.name; ++other) {
    if (other->scope.overlaps(claim.scope)) {
      ahead.push_back(&*other);
    }
  }
  return ahead;
}

const JournalState::Notice* JournalState::notice_covering(const Places& scope) const {
  const auto found = std::ranges::find_if(notices, [&](const Notice& n) { return n.scope.covers(scope); });
  return found == notices.end() ? nullptr : &*found;
}

bool JournalState::is_claimed(const Places& scope) const {
  return std::ranges::any_of(claims, [&](const Claim& claim) { return claim.scope.overlaps(scope); });
}

std::set<std::string> JournalState::stored_names() const {
  std::set<std::string> names;
  for (const auto* list : {&entries, &closed}) {
    for (const Entry& entry : *list) {
      names.insert(entry.name);
    }
  }
  for (const Entry& entry : entries) {
    if (!entry.outcome.empty()) {
      names.insert(entry.outcome);
    }
  }
  for (const Doubles& each : doubles) {
    names.insert(each.name);
  }
  for (const auto& [table, name] : tables) {
    names.insert(name);
  }
  return names;
}

void JournalState::open(Entry entry) {
  entry.serial = ++last_serial;
  entries.push_back(std::move(entry));
}

void JournalState::announce_commit(std::string_view name, const std::string& outcome,
                                   const Receipts& receipts) {
  if (Entry* entry = entry_named(entries, name)) {
    entry->outcome = outcome;
    entry->receipts = receipts;
  }
}

void JournalState::announce_repair(std::string_view name, const Repair& repair) {
  if (Entry* entry = entry_named(entries, name)) {
    entry->repairs_tried.push_back(repair);
  }
}

void JournalState::attach(std::string_view name, const std::string& claim) {
  if (Entry* entry = entry_named(entries, name)) {
    entry->claim = claim;
  }
}

void JournalState::detach(std::string_view claim, bool in_doubt) {
  for (Entry& entry : entries) {
    if (entry.claim == claim) {
      entry.claim.clear();
      if (entry.adds_only) {
        // Its rows may now be taken away again, which is news to readers.
        closed.push_back(entry);
        entry.serial = ++last_serial;
        entry.adds_only = false;
      }
      if (in_doubt) {
        ++entry.doubts;
        entry.doubted_at = 0;
      }
    }
  }
}

void JournalState::close(const std::set<std::string>& names) {
  std::ranges::copy_if(entries, std::back_inserter(closed),
                       [&](const Entry& entry) { return names.contains(entry.name); });
  std::erase_if(entries, [&](const Entry& entry) { return names.contains(entry.name); });
}

void JournalState::replace(std::string_view name, const Entry& successor) {
  if (Entry* entry = entry_named(entries, name)) {
    closed.push_back(std::exchange(*entry, successor));
    entry->serial = ++last_serial;
  }
}

void JournalState::conclude(const std::string& name, const JournalEntry& rows, const Entry& held) {
  close({name});
  if (!held.name.empty()) {
    open(held);
  }
  std::erase_if(witnesses, [&](const Witness& witness) { return rows.find(witness.id) != nullptr; });
}

void JournalState::end_claim(const std::string& name) {
  detach(name, true);
  std::erase_if(claims, [&](const Claim& claim) { return claim.name == name; });
}

void JournalState::add_doubles(const std::optional<Doubles>& more) {
  if (more) {
    doubles.push_back(*more);
  }
}

void JournalState::add_witnesses(const std::vector<Witness>& more) {
  constexpr std::ptrdiff_t kMostWitnesses = 32;
  witnesses.insert(witnesses.end(), more.begin(), more.end());
  witnesses.erase(witnesses.begin(), witnesses.end() - std::min(kMostWitnesses, std::ssize(witnesses)));
}

}  // namespace csqld
