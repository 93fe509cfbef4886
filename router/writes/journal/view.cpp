#include "router/writes/journal/view.hpp"

#include <ranges>

namespace csqld {

std::vector<std::pair<const JournalState::Entry*, EntryPtr>> JournalView::entries_over(
    const Places& scope) const {
  std::vector<std::pair<const JournalState::Entry*, EntryPtr>> found;
  for (const JournalState::Entry& listed : std::views::reverse(state.entries)) {
    if (const auto entry = entries.find(listed.name);
        entry != entries.end() && entry->second->scope().overlaps(scope)) {
      found.emplace_back(&listed, entry->second);
    }
  }
  return found;
}

Places JournalView::closure_of(Places scope) const {
  for (const auto& [listed, entry] : entries_over(scope)) {
    if (!scope.covers(entry->scope())) {
      return closure_of(scope | entry->scope());
    }
  }
  return scope;
}

bool JournalView::pins_rows_in(const Places& places, bool new_rows_too) const {
  return std::ranges::any_of(entries_over(places), [&](const auto& open) {
    return (new_rows_too || !open.first->adds_only) && open.second->written().overlaps(places);
  });
}

JournalFeed::Subscription::Subscription(JournalFeed& feed, const Places& places)
    : feed_(feed), places_(places) {
  const std::scoped_lock lock(feed.mutex_);
  for (const auto& [listed, entry] : feed.view_->entries_over(places)) {
    // Its rows are whole whether it commits or not, and the pins would hide what other programs have written.
    if (!listed->is_transaction || listed->reorders) {
      waiting_->push_back({entry, listed->adds_only});
    }
  }
  feed.subscriptions_.insert(this);
}

JournalFeed::Subscription::~Subscription() {
  const std::scoped_lock lock(feed_.mutex_);
  feed_.subscriptions_.erase(this);
}

void JournalFeed::Subscription::add(const OpenedEntry& opened) {
  // A reader that its client holds up must not keep a whole rebuild in memory.
  constexpr std::size_t kMostBytesBehind = std::size_t{128} << 20U;
  if (bytes_ > kMostBytesBehind) {
    waiting_.reset();
  }
  if (waiting_ && opened.entry->written().overlaps(places_)) {
    waiting_->push_back(opened);
    bytes_ += opened.entry->bytes();
  }
}

std::optional<std::vector<OpenedEntry>> JournalFeed::Subscription::take() {
  const std::scoped_lock lock(feed_.mutex_);
  bytes_ = 0;
  return waiting_ ? std::optional(std::exchange(*waiting_, {})) : std::nullopt;
}

std::shared_ptr<const JournalView> JournalFeed::view() const {
  const std::scoped_lock lock(mutex_);
  return view_;
}

bool JournalFeed::any_since(const LastChanges& changes, Position position, const Places& places) const {
  if (position == position_) {
    return false;
  }
  const std::scoped_lock lock(mutex_);
  return last_gap_ > position || std::ranges::any_of(places.list(), [&](Place place) {
           const auto found = changes.find(place);
           return found != changes.end() && found->second > position;
         });
}

bool JournalFeed::rows_changed_since(Position position, const Places& places) const {
  return any_since(last_changed_, position, places);
}

bool JournalFeed::is_written_since(Position position, const Places& places) const {
  const auto now = view();
  return std::ranges::any_of(now->entries,
                             [&](const auto& open) { return open.second->written().overlaps(places); }) ||
         any_since(last_written_, position, places);
}

void JournalFeed::publish(std::shared_ptr<const JournalView> view, const std::vector<News>& news,
                          bool with_gap) {
  const std::scoped_lock lock(mutex_);
  const Position now = position_ + (with_gap || !news.empty() ? 1 : 0);
  position_ = now;
  view_ = std::move(view);
  last_gap_ = with_gap ? now : last_gap_;
  for (const auto& [opened, is_new] : news) {
    for (const Place place : opened.entry->written().list()) {
      last_written_[place] = now;
      if (!opened.adds_only) {
        last_changed_[place] = now;
      }
    }
  }
  for (Subscription* subscription : subscriptions_) {
    if (with_gap) {
      subscription->waiting_.reset();
    }
    for (const auto& [opened, is_new] : news) {
      if (is_new) {
        subscription->add(opened);
      }
    }
  }
}

}  // namespace csqld
