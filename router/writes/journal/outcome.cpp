#include "router/writes/journal/outcome.hpp"

#include "router/writes/journal/steps.hpp"

namespace csqld {
namespace {

using Commits = std::map<std::string, bool>;

// What the rows show of a store's commit. Other programs can blur that.
struct Signs {
  bool is_shown = false;
  bool is_denied = false;  // a row has not come or gone
};

// Without the keys that both copies have gained alike, as when a column is added to both tables.
Row without_shared_keys(Row row, const Row& known, const Row& other) {
  std::vector<Metadata::Entry> entries = row.metadata.entries();
  std::erase_if(entries, [&](const Metadata::Entry& entry) {
    return known.metadata[entry.first].is_absent() && other.metadata[entry.first] == entry.second;
  });
  row.metadata = Metadata(std::move(entries));
  return row;
}

// One id: its rows before and after the change, and those that the collections with transactions now hold.
class Case {
 public:
  Case(const AbandonedChange& change, const Edit& found)
      : change_(change),
        id_(found.id),
        before_(change.old_rows.find(id_)->copies),
        after_(change.new_rows.find(id_)->copies),
        found_(found.stored),
        arrivals_(only_in(after_, before_)),
        departures_(only_in(before_, after_)) {}

  void add_signs(std::map<std::string, Signs>& signs) const {
    for (const auto* coming_or_going : {&arrivals_, &departures_}) {
      for (const Copy* copy : *coming_or_going) {
        if (is_in_reach(*copy)) {
          Signs& there = signs[store_of(*copy)];
          (has_come_or_gone(*copy) ? there.is_shown : there.is_denied) = true;
        }
      }
    }
    for (const Copy& copy : after_) {
      const Copy* old = copy_at(before_, copy.place);
      const Copy* now = copy_at(found_, copy.place);
      if (is_in_reach(copy) && old != nullptr && !is_copy_of(copy.row, old->row)) {
        signs[store_of(copy)].is_shown |= now != nullptr && !is_copy_of(now->row, old->row);
      }
    }
  }

  // Nothing unless the row was to enter or leave one of these collections. Where there is no telling, the
  // version stands that does not rely on a collection which is out of reach.
  std::optional<bool> was_made(Judgement& judgement) const {
    if (arrivals_.empty()) {
      // Once one copy has gone, the row must be where it was to go.
      const auto may_have_gone = [&](const Copy* copy) { return was_committed(*copy).value_or(true); };
      return departures_.empty() ? std::nullopt
                                 : std::optional(std::ranges::any_of(departures_, may_have_gone));
    }
    const Copy& arrival = *arrivals_.front();
    const std::optional<bool> has_arrived = was_committed(arrival);
    const auto other = std::ranges::find_if(departures_, [&](const Copy* copy) {
      return store_of(*copy) != store_of(arrival) && (!has_arrived || was_committed(*copy) != has_arrived);
    });
    if (other == departures_.end()) {
      return has_arrived.value_or(false);
    }
    const Copy& departure = **other;
    const bool may_be_nowhere = !has_arrived.value_or(false) && was_committed(departure).value_or(true);
    if (change_.mended.contains(id_)) {
      return is_found(arrival);
    }
    if (may_be_nowhere && !is_found(arrival) && !is_found(departure)) {
      store_one(departure, arrival, judgement);
    } else if (!may_be_nowhere && is_found(arrival) && is_found(departure)) {
      remove_one(departure, arrival, judgement);
    }
    // Otherwise another program has inserted or deleted that id since.
    return is_found(arrival);
  }

 private:
  const std::string& store_of(const Copy& copy) const { return change_.stores.at(copy.place); }
  bool is_in_reach(const Copy& copy) const { return change_.in_reach.contains(copy.place); }
  bool is_found(const Copy& copy) const { return copy_at(found_, copy.place) != nullptr; }
  bool has_come_or_gone(const Copy& copy) const {
    return is_found(copy) == (copy_at(after_, copy.place) != nullptr);
  }

  // Without its store's word, each row goes by itself, so that no other's signs can cost it its only copy.
  std::optional<bool> was_committed(const Copy& copy) const {
    if (const auto known = change_.commits.find(store_of(copy)); known != change_.commits.end()) {
      return known->second;
    }
    return is_in_reach(copy) ? std::optional(has_come_or_gone(copy)) : std::nullopt;
  }

  std::vector<const Copy*> only_in(const Copies& these, const Copies& those) const {
    std::vector<const Copy*> copies;
    for (const Copy& copy : these) {
      if (change_.stores.contains(copy.place) && copy_at(those, copy.place) == nullptr) {
        copies.push_back(&copy);
      }
    }
    return copies;
  }

  void store_one(const Copy& departure, const Copy& arrival, Judgement& judgement) const {
    HalfMove move{id_};
    for (const Copy* copy : {&arrival, &departure}) {
      if (is_in_reach(*copy)) {
        move.remedies.push_back({copy->place, {&copy->row, nullptr}, copy == &arrival});
      }
    }
    // A successor may be in another server, which answers at that address only for a while.
    if (change_.successors.contains(arrival.place) && !change_.successors.contains(departure.place)) {
      std::ranges::reverse(move.remedies);
    }
    if (move.remedies.empty()) {
      judgement.put_off.push_back(id_);
    } else {
      judgement.half_moves.push_back(std::move(move));
    }
  }

  // A copy that another program has changed is never the one to go.
  void remove_one(const Copy& departure, const Copy& arrival, Judgement& judgement) const {
    // A column may keep a vector in half the bits.
    constexpr float kRounding = 1e-3F;
    HalfMove move{id_, {}, Places({departure.place, arrival.place}).list()};
    for (const auto& [known, other] : {std::pair(&departure, &arrival), std::pair(&arrival, &departure)}) {
      const Row& now = copy_at(found_, known->place)->row;
      const Row own = without_shared_keys(now, known->row, copy_at(found_, other->place)->row);
      if (!change_.cascading.contains(known->place) && is_copy_of(own, known->row, kRounding)) {
        move.remedies.push_back({known->place, {nullptr, &now}, known == &departure});
      }
    }
    if (move.remedies.empty()) {
      judgement.doubled[move.copies].push_back(id_);
    } else {
      judgement.half_moves.push_back(std::move(move));
    }
  }

  const AbandonedChange& change_;
  const std::string& id_;
  const Copies& before_;
  const Copies& after_;
  const Copies& found_;
  std::vector<const Copy*> arrivals_;
  std::vector<const Copy*> departures_;
};

}  // namespace

JournalState::Stores stores_of(const Places& places, const RowStore& rows) {
  JournalState::Stores stores;
  for (const Place place : places.list()) {
    if (rows.has_transactions(place)) {
      stores.emplace(place, rows.transactional_store(place));
    }
  }
  return stores;
}

Places with_transactions(const Places& places, const RowStore& rows) {
  return only_places(places, [&](Place place) { return rows.has_transactions(place); });
}

Places only_places(const Places& places, const std::function<bool(Place)>& is_wanted) {
  std::vector<Place> wanted;
  std::ranges::copy_if(places.list(), std::back_inserter(wanted), is_wanted);
  return Places(std::move(wanted));
}

EntryPtr outside_transactions(const EntryPtr& entry, const JournalState::Stores& stores) {
  return part_of(entry, [&](Place place) { return !stores.contains(place); });
}

EntryPtr part_of(const EntryPtr& entry, const std::function<bool(Place)>& is_wanted) {
  Places scope = only_places(entry->scope(), is_wanted);
  Places written = only_places(entry->written(), is_wanted);
  if (scope == entry->scope()) {
    return entry;
  }
  std::vector<Pin> pins;
  for (const Pin& pin : entry->pins()) {
    Copies& copies = pins.emplace_back(Pin{pin.id, {}}).copies;
    std::ranges::copy_if(pin.copies, std::back_inserter(copies),
                         [&](const Copy& copy) { return scope.contains(copy.place); });
  }
  return std::make_shared<const JournalEntry>(std::move(scope), std::move(written), std::move(pins));
}

void Judgement::note(const std::string& id, bool was_made) {
  if (was_made) {
    made.insert(id);
  } else {
    made.erase(id);
  }
}

Judgement judge_outcome(const AbandonedChange& change, const std::vector<Edit>& found) {
  std::map<std::string, Signs> signs;
  for (const Edit& edit : found) {
    Case(change, edit).add_signs(signs);
  }
  Commits commits = change.commits;
  for (const auto& [store, there] : signs) {
    commits.try_emplace(store, there.is_shown && !there.is_denied);
  }
  const bool all_have_committed =
      !commits.empty() && std::ranges::all_of(commits, &Commits::value_type::second);
  Judgement judgement;
  for (const Edit& edit : found) {
    judgement.note(edit.id, Case(change, edit).was_made(judgement).value_or(all_have_committed));
  }
  return judgement;
}

EntryPtr rows_that_stand(const AbandonedChange& change, const Judgement& judgement) {
  std::vector<Pin> pins;
  for (const Pin& old : change.old_rows.pins()) {
    pins.push_back(judgement.made.contains(old.id) ? *change.new_rows.find(old.id) : old);
  }
  return std::make_shared<const JournalEntry>(change.old_rows.scope(), change.old_rows.written(),
                                              std::move(pins));
}

}  // namespace csqld
