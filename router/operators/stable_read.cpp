// The one operator that knows that rows move. It follows the journal while it reads: an id that an entry pins
// is set aside wherever a collection shows it, and the pinned row is given in its place.

#include "router/operators/stable_read.hpp"

#include "router/operators/query_vectors.hpp"
#include "router/upkeep/refresher.hpp"
#include "router/writes/journal/pinned_read.hpp"

namespace csqld {
namespace {

class StableReader {
 public:
  StableReader(const plan::StableRead& op, Plan& node, RunContext context)
      : op_(op),
        select_(*node.select),
        table_(*select_.route.table),
        context_(context),
        outset_(context.execution.outset()),
        is_search_(std::holds_alternative<plan::Search>(node.input().op)),
        position_(outset_.position),
        sightings_charge_(context.execution.memory(),
                          "telling rows from their copies while the table needs a repartition"),
        pins_charge_(context.execution.memory(), "following the writes to its table",
                     MemoryCharge::Use::Buffer) {
    // Rows that are read in order may leave at once, and then the query cannot start again.
    const auto* gather = std::get_if<plan::Gather>(&node.input().op);
    if (op.expects_pins || (gather != nullptr && gather->in_order && may_be_written())) {
      changes_.emplace(outset_.journal.feed(), table_.places);
      pins_.emplace([this](const Copy& copy) { return as_row_of_the_read(copy); });
      if (outset_.journal.feed().rows_changed_since(position_, table_.places) && !plan_survives_changes()) {
        throw RowsMoved(table_);
      }
    }
  }
  StableReader(const StableReader&) = delete;
  StableReader& operator=(const StableReader&) = delete;
  ~StableReader() { release(sightings_, sightings_charge_); }

  bool is_search() const { return is_search_; }
  bool follows_journal() const { return pins_.has_value(); }
  bool screens_rows() const { return pins_ || op_.drops_copies; }

  // Whether nothing can have changed since the plan was made, which is the usual case and costs no call.
  bool is_undisturbed() const {
    return outset_.journal.feed().position() == position_ && !must_read_journal();
  }

  Task<> read_journal() {
    const Budget& budget = context_.execution.budget();
    try {
      if (must_read_journal()) {
        const Budget share = budget_for_refresh(budget);
        co_await outset_.journal.sync(share);
      }
    } catch (const Error&) {
      budget.check();
      throw RowsMoved(table_);
    }
  }

  // Learns of every entry that was open before now, or throws if the plan cannot allow for them.
  Task<> catch_up() {
    co_await read_journal();
    const JournalFeed& feed = outset_.journal.feed();
    if (!changes_) {
      const JournalFeed::Position since = std::exchange(position_, feed.position());
      if (op_.reads_metadata ? feed.is_written_since(since, table_.places)
                             : feed.rows_changed_since(since, table_.places)) {
        throw RowsMoved(table_);
      }
      co_return;
    }
    const auto entries = changes_->take();
    if (!entries) {
      throw RowsMoved(table_);
    }
    for (const OpenedEntry& opened : *entries) {
      const EntryPtr& entry = opened.entry;
      const std::function<void()> learn = [&] {
        if (!pins_->learn(opened)) {
          throw RowsMoved(table_);
        }
      };
      const std::size_t rows = entry->pins().size();
      co_await context_.execution.compute(
          (std::chrono::microseconds(2) * rows) + select_.route.predicate.time_to_test(rows, entry->bytes()),
          learn);
    }
  }

  // Leaves in a page the rows that are to be given.
  Task<> screen(Rows& rows) {
    const Gate::Permit permit = co_await screening_.enter(context_.execution.budget());
    co_await catch_up();
    const std::function<void()> filter = [&] {
      if (pins_) {
        apply_pins(rows);
      }
      drop_copies(rows);
    };
    co_await context_.execution.compute(std::chrono::microseconds(2) * rows.size(), filter);
  }

  bool holds_many_pinned() const {
    constexpr std::size_t kMany = std::size_t{4} << 20U;
    return pins_ && pins_->pinned_bytes() > kMany;
  }

  Rows take_pinned() {
    Rows rows = pins_ ? pins_->take_all_pinned() : Rows();
    drop_copies(rows);
    return rows;
  }

  // A filtered token's row can be found in a collection whose name is not for it to know.
  void hide_names(Rows& rows) const {
    for (Row& row : screens_rows() && !select_.route.visible.empty() ? std::span(rows) : std::span<Row>()) {
      if (!select_.route.is_visible(table_.position_of(row.collection).value())) {
        row.collection = kHiddenName;
      }
    }
  }

 private:
  bool may_be_written() const {
    return outset_.journal.options().shared ||
           outset_.snapshot->catalog->writable_places().overlaps(table_.places);
  }

  // Statistics would not, and neither would a layout that has been replaced.
  bool plan_survives_changes() const {
    const SnapshotPtr now = outset_.directory.current();
    const auto same_table = now->catalog->find(table_.name());
    return op_.expects_pins && same_table && same_table->places == table_.places &&
           same_table->settings->layout.definition == table_.settings->layout.definition &&
           same_table->integrity.other_layout == table_.integrity.other_layout &&
           (now->lease_holds() || !context_.execution.plan_options().state_is_current);
  }

  bool must_read_journal() const {
    return context_.execution.plan_options().state_is_current &&
           !outset_.journal.is_current_for(table_.places);
  }

  std::optional<Row> as_row_of_the_read(const Copy& copy) {
    for (std::size_t at = collections_.size(); at < table_.collections.size(); ++at) {
      collections_[table_.collections[at].place] = &table_.collections[at];
    }
    const auto home = collections_.find(copy.place);
    if (home == collections_.end()) {
      return std::nullopt;
    }
    Row row = copy.row;
    row.collection = home->second->name;
    if (!select_.route.predicate.accepts(row)) {
      return std::nullopt;
    }
    if (is_search_) {
      const Vector& sought = vector_of_source(context_, *select_.query);
      if (sought.size() != row.embedding.size()) {
        return std::nullopt;
      }
      row.distance = at_float_precision(distance_between(home->second->info.space, sought, row.embedding));
      if (!select_.query->search.value().distances.contains(row.distance)) {
        return std::nullopt;
      }
    }
    if (!select_.query->fields().embedding) {
      row.embedding = Vector();
    }
    return row;
  }

  void apply_pins(Rows& rows) {
    Rows kept;
    kept.reserve(rows.size());
    const Collection* home = nullptr;
    for (Row& row : rows) {
      if (home == nullptr || home->name != row.collection) {
        home = &table_.collections[table_.position_of(row.collection).value()];
      }
      const PinnedRead::Verdict verdict = pins_->judge(row.id, home->place);
      if (verdict == PinnedRead::Verdict::Give) {
        kept.push_back(std::move(row));
      } else if (verdict == PinnedRead::Verdict::GivePinned && !is_search_) {
        // In its turn, so that pages of a query keep their order.
        kept.push_back(pins_->take_pinned(row.id, home->place));
      }
    }
    rows = std::move(kept);
    pins_charge_.set(pins_->bytes());
  }

  // Two rows that share an id but differ both pass.
  void drop_copies(Rows& rows) {
    constexpr std::size_t kBytesPerEntry = 96;
    if (!op_.drops_copies) {
      return;
    }
    std::erase_if(rows, [&](const Row& row) {
      const std::uint64_t fingerprint = row.fingerprint();
      const auto [first, last] = sightings_.equal_range(row.id);
      if (std::any_of(first, last, [&](const auto& seen) { return seen.second == fingerprint; })) {
        return true;
      }
      sightings_charge_.add(kBytesPerEntry + row.id.size());
      sightings_.emplace(row.id, fingerprint);
      return false;
    });
  }

  const plan::StableRead& op_;
  const Select& select_;
  const Table& table_;
  RunContext context_;
  const Outset& outset_;
  bool is_search_;
  JournalFeed::Position position_;  // up to which no change concerned the table
  Gate screening_;
  std::optional<JournalFeed::Subscription> changes_;
  std::optional<PinnedRead> pins_;
  std::unordered_map<Place, const Collection*> collections_;
  std::unordered_multimap<std::string, std::uint64_t> sightings_;  // fingerprints by id
  MemoryCharge sightings_charge_;
  MemoryCharge pins_charge_;
};

}  // namespace

const std::function<Task<std::vector<std::string>>()>* RewriteWatch::begin_page() {
  if (pages_.size() == 2) {
    pages_.pop_front();
  }
  pages_.emplace_back(context_.execution.outset().journal.feed(), place_);
  return pages_.size() == 2 ? &ask_ : nullptr;
}

Task<std::vector<std::string>> RewriteWatch::since_last_page() {
  co_await (*context_.read_journal)();
  const auto entries = pages_.front().take();
  if (!entries) {
    throw RowsMoved(table_);
  }
  std::vector<std::string> ids;
  for (const auto& [entry, adds_only, in_place] : *entries) {
    for (const Pin& pin : adds_only || in_place ? std::span<const Pin>() : std::span(entry->pins())) {
      ids.push_back(pin.id);
    }
  }
  co_return ids;
}

Task<> run_operator(plan::StableRead& op, Plan& node, RunContext context, const Sink& sink) {
  StableReader reader(op, node, context);
  const Screen screen = [&](Rows& rows) { return reader.screen(rows); };
  const Screen* const outer_screen = context.screen;
  const Screen both_screens = [&](Rows& rows) -> Task<> {
    co_await screen(rows);
    if (outer_screen != nullptr) {
      co_await (*outer_screen)(rows);
    }
  };
  // A search must have its candidates screened before it picks among them, or it would come up short.
  context.screen = reader.screens_rows() && reader.is_search() ? &both_screens : outer_screen;
  const std::function<Task<>()> read_journal = [&] { return reader.read_journal(); };
  context.read_journal = reader.follows_journal() ? &read_journal : nullptr;

  bool wants_more = true;
  const auto give_pinned = [&]() -> Task<> {
    Rows pinned = reader.take_pinned();
    if (outer_screen != nullptr) {
      co_await (*outer_screen)(pinned);
    }
    reader.hide_names(pinned);
    if (!pinned.empty()) {
      wants_more = co_await sink(pinned);
    }
  };
  const Sink pass_on = [&](Rows& rows) -> Task<bool> {
    if (reader.screens_rows() && !reader.is_search()) {
      co_await screen(rows);
    } else if (!reader.is_undisturbed()) {
      co_await reader.catch_up();
    }
    reader.hide_names(rows);
    wants_more = co_await sink(rows);
    if (wants_more && reader.holds_many_pinned()) {
      co_await give_pinned();
    }
    co_return wants_more;
  };
  co_await run_plan(node.input(), context, pass_on);
  if (wants_more && (reader.screens_rows() || !reader.is_undisturbed())) {
    co_await reader.catch_up();
    co_await give_pinned();
  }
}

}  // namespace csqld
