#include "router/writes/journal/outcome.hpp"

namespace csqld {
namespace {

Places only_places(const Places& places, const std::function<bool(Place)>& is_wanted) {
  std::vector<Place> wanted;
  std::ranges::copy_if(places.list(), std::back_inserter(wanted), is_wanted);
  return Places(std::move(wanted));
}

// What the collections with transactions show of the change to one id.
class Evidence {
 public:
  Evidence(const Copies& before, const Copies& after, const Copies& found, const RowStore& rows)
      : found_(found) {
    for (const Copy& copy : after) {
      if (!rows.has_transactions(copy.place)) {
        continue;
      }
      const Copy* old = copy_at(before, copy.place);
      const Copy* now = copy_at(found, copy.place);
      if (old == nullptr) {
        arrival_ = &copy;
      } else if (now != nullptr && !is_copy_of(copy.row, old->row) && !is_copy_of(now->row, old->row)) {
        was_updated_ = true;
      }
    }
    for (const Copy& copy : before) {
      // Of several, one that has gone says most, as the row must then be elsewhere.
      if (rows.has_transactions(copy.place) && copy_at(after, copy.place) == nullptr &&
          (departure_ == nullptr || !is_found(copy))) {
        departure_ = &copy;
      }
    }
  }

  bool was_updated() const { return was_updated_; }

  // Nothing unless the row was to enter or leave one of these collections.
  std::optional<bool> was_made(const RowStore& rows, Steps& repairs) const {
    if (arrival_ == nullptr) {
      return departure_ == nullptr ? std::nullopt : std::optional(!is_found(*departure_));
    }
    const bool is_half_made =
        departure_ != nullptr && is_found(*arrival_) == is_found(*departure_) &&
        rows.transactional_store(arrival_->place) != rows.transactional_store(departure_->place);
    return is_half_made ? repair(rows, repairs) : is_found(*arrival_);
  }

 private:
  bool is_found(const Copy& copy) const { return copy_at(found_, copy.place) != nullptr; }

  // A copy that another program has changed is never the one to go. False if the move is taken back.
  bool repair(const RowStore& rows, Steps& repairs) const {
    const auto change = [&](Place place, RowChange what) {
      repairs.transactions[rows.transactional_store(place)][place].push_back(what);
    };
    if (!is_found(*arrival_)) {
      change(arrival_->place, {&arrival_->row, nullptr});
      return true;
    }
    for (const Copy* known : {departure_, arrival_}) {
      if (const Row& now = copy_at(found_, known->place)->row; is_copy_of(now, known->row)) {
        change(known->place, {nullptr, &now});
        return known == departure_;
      }
    }
    return true;
  }

  const Copies& found_;
  const Copy* arrival_ = nullptr;
  const Copy* departure_ = nullptr;
  bool was_updated_ = false;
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

Outcome judge_outcome(const JournalEntry& old_rows, const JournalEntry& new_rows,
                      const std::vector<Edit>& found, const RowStore& rows) {
  Outcome outcome;
  std::vector<std::optional<bool>> verdicts;
  bool any_was_made = false;
  for (const Edit& edit : found) {
    const Evidence evidence(old_rows.find(edit.id)->copies, new_rows.find(edit.id)->copies, edit.stored,
                            rows);
    const auto verdict = verdicts.emplace_back(evidence.was_made(rows, outcome.repairs));
    any_was_made = any_was_made || verdict.value_or(evidence.was_updated());
  }
  // A row that shows nothing goes with the others.
  const bool all_were_made = any_was_made && std::ranges::count(verdicts, std::optional(false)) == 0;
  std::vector<Pin> pins;
  for (std::size_t at = 0; at < found.size(); ++at) {
    pins.push_back(*(verdicts[at].value_or(all_were_made) ? new_rows : old_rows).find(found[at].id));
  }
  outcome.rows = std::make_shared<const JournalEntry>(old_rows.scope(), old_rows.written(), std::move(pins));
  return outcome;
}

}  // namespace csqld
