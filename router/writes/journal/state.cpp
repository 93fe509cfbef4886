#include "router/writes/journal/state.hpp"

namespace csqld {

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
  for (Entry& entry : entries) {
    if (entry.name == name) {
      entry.outcome = outcome;
      entry.receipts = receipts;
    }
  }
}

void JournalState::announce_repairs(std::string_view name, const Receipts& receipts) {
  for (Entry& entry : entries) {
    if (entry.name == name) {
      entry.repairs = receipts;
    }
  }
}

void JournalState::attach(std::string_view name, const std::string& claim) {
  for (Entry& entry : entries) {
    if (entry.name == name) {
      entry.claim = claim;
    }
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
      entry.doubts += in_doubt ? 1 : 0;
    }
  }
}

void JournalState::close(const std::set<std::string>& names) {
  std::ranges::copy_if(entries, std::back_inserter(closed),
                       [&](const Entry& entry) { return names.contains(entry.name); });
  std::erase_if(entries, [&](const Entry& entry) { return names.contains(entry.name); });
}

void JournalState::end_claim(const std::string& name) {
  detach(name, true);
  std::erase_if(claims, [&](const Claim& claim) { return claim.name == name; });
}

void JournalState::drop_witnesses(const JournalEntry& of) {
  std::erase_if(witnesses, [&](const Witness& witness) { return of.find(witness.id) != nullptr; });
}

void JournalState::add_witnesses(const std::vector<Witness>& more) {
  constexpr std::ptrdiff_t kMostWitnesses = 32;
  witnesses.insert(witnesses.end(), more.begin(), more.end());
  witnesses.erase(witnesses.begin(), witnesses.end() - std::min(kMostWitnesses, std::ssize(witnesses)));
}

}  // namespace csqld
