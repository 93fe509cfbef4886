#include "router/writes/journal/outcome.hpp"

namespace csqld {
namespace {

Places only_places(const Places& places, const std::function<bool(Place)>& is_wanted) {
  std::vector<Place> wanted;
  std::ranges::copy_if(places.list(), std::back_inserter(wanted), is_wanted);
  return Places(std::move(wanted));
}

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
  Case(const AbandonedChange& change, const Edit& found, const RowStore& rows)
      : commits_(change.commits),
        before_(change.old_rows.find(found.id)->copies),
        after_(change.new_rows.find(found.id)->copies),
        found_(found.stored),
        rows_(rows) {}

  void add_signs(std::map<std::string, Signs>& signs) const {
    for (const auto& coming_or_going : {only_in(after_, before_), only_in(before_, after_)}) {
      for (const Copy* copy : coming_or_going) {
        Signs& there = signs[store_of(*copy)];
        (has_come_or_gone(*copy) ? there.is_shown : there.is_denied) = true;
      }
    }
    for (const Copy& copy : after_) {
      const Copy* old = copy_at(before_, copy.place);
      const Copy* now = copy_at(found_, copy.place);
      if (rows_.has_transactions(copy.place) && old != nullptr && !is_copy_of(copy.row, old->row)) {
        signs[store_of(copy)].is_shown |= now != nullptr && !is_copy_of(now->row, old->row);
      }
    }
  }

  // Nothing unless the row was to enter or leave one of these collections.
  std::optional<bool> was_made(Repair repair, Judgement& judgement) const {
    // Without its store's word, each row goes by itself, so that no other's signs can cost it its only copy.
    const auto is_committed = [&](const Copy* copy) {
      const auto known = commits_.find(store_of(*copy));
      return known != commits_.end() ? known->second : has_come_or_gone(*copy);
    };
    const std::vector<const Copy*> arrivals = only_in(after_, before_);
    const std::vector<const Copy*> departures = only_in(before_, after_);
    if (arrivals.empty()) {
      // Once one copy has gone, the row must be where it was to go.
      return departures.empty() ? std::nullopt : std::optional(std::ranges::any_of(departures, is_committed));
    }
    const Copy& arrival = *arrivals.front();
    const bool has_arrived = is_committed(&arrival);
    const auto other =
        std::ranges::find_if(departures, [&](const Copy* copy) { return is_committed(copy) != has_arrived; });
    if (other == departures.end()) {
      return has_arrived;
    }
    if (repair == Repair::None || is_found(arrival) != has_arrived || is_found(**other) != has_arrived) {
      // It has been repaired, or another program has inserted or deleted that id since.
      return is_found(arrival);
    }
    return has_arrived ? remove_one(**other, arrival, repair, judgement)
                       : store_one(**other, arrival, repair, judgement.repairs);
  }

 private:
  std::string store_of(const Copy& copy) const { return rows_.transactional_store(copy.place); }
  bool is_found(const Copy& copy) const { return copy_at(found_, copy.place) != nullptr; }
  bool has_come_or_gone(const Copy& copy) const {
    return is_found(copy) == (copy_at(after_, copy.place) != nullptr);
  }

  std::vector<const Copy*> only_in(const Copies& these, const Copies& those) const {
    std::vector<const Copy*> copies;
    for (const Copy& copy : these) {
      if (rows_.has_transactions(copy.place) && copy_at(those, copy.place) == nullptr) {
        copies.push_back(&copy);
      }
    }
    return copies;
  }

  // These two give false if the move is taken back.
  bool store_one(const Copy& departure, const Copy& arrival, Repair repair, Steps& repairs) const {
    const Copy& copy = repair == Repair::Finish ? arrival : departure;
    repairs.transactions[store_of(copy)][copy.place].push_back({&copy.row, nullptr});
    return repair == Repair::Finish;
  }

  // A copy that another program has changed is never the one to go.
  bool remove_one(const Copy& departure, const Copy& arrival, Repair repair, Judgement& judgement) const {
    // A column may keep a vector in half the bits.
    constexpr float kRounding = 1e-3F;
    for (const auto& [known, other] : {std::pair(&departure, &arrival), std::pair(&arrival, &departure)}) {
      const Row& now = copy_at(found_, known->place)->row;
      const Row own = without_shared_keys(now, known->row, copy_at(found_, other->place)->row);
      if ((repair == Repair::Finish || known == &arrival) && !rows_.cascades(known->place) &&
          is_copy_of(own, known->row, kRounding)) {
        judgement.repairs.transactions[store_of(*known)][known->place].push_back({nullptr, &now});
        return known == &departure;
      }
    }
    judgement.doubled.push_back(arrival.row.id);
    return true;
  }

  const Commits& commits_;
  const Copies& before_;
  const Copies& after_;
  const Copies& found_;
  const RowStore& rows_;
};

}  // namespace

Places with_transactions(const Places& places, const RowStore& rows) {
  return only_places(places, [&](Place place) { return rows.has_transactions(place); });
}

Places without_transactions(const Places& places, const RowStore& rows) {
  return only_places(places, [&](Place place) { return !rows.has_transactions(place); });
}

EntryPtr outside_transactions(const EntryPtr& entry, const RowStore& rows) {
  Places scope = without_transactions(entry->scope(), rows);
  Places written = without_transactions(entry->written(), rows);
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

Judgement judge_outcome(const AbandonedChange& change, const std::vector<Edit>& found, Repair repair,
                        const RowStore& rows) {
  std::map<std::string, Signs> signs;
  for (const Edit& edit : found) {
    Case(change, edit, rows).add_signs(signs);
  }
  Commits commits = change.commits;
  for (const auto& [store, there] : signs) {
    commits.try_emplace(store, there.is_shown && !there.is_denied);
  }
  const bool all_have_committed =
      !commits.empty() && std::ranges::all_of(commits, &Commits::value_type::second);
  Judgement outcome;
  std::vector<Pin> pins;
  for (const Edit& edit : found) {
    const auto was_made = Case(change, edit, rows).was_made(repair, outcome);
    pins.push_back(
        *(was_made.value_or(all_have_committed) ? change.new_rows : change.old_rows).find(edit.id));
  }
  outcome.rows = std::make_shared<const JournalEntry>(change.old_rows.scope(), change.old_rows.written(),
                                                      std::move(pins));
  return outcome;
}

}  // namespace csqld
