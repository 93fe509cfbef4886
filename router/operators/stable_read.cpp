// The one operator that knows that rows move between collections. A row that moves is copied before it is
// deleted, and moves at most once. So a read can meet it twice, or miss it by reading its new home too early
// and its old one too late; in that case a second pass finds it in its new home.

#include "router/operators/stable_read.hpp"

#include <algorithm>

#include "planner/plan/scans.hpp"
#include "router/operators/scan.hpp"

namespace csqld {
namespace {

class StableReader {
 public:
  StableReader(plan::StableRead& op, Plan& node, RunContext context)
      : op_(op),
        node_(node),
        table_(*node.select->route.table),
        context_(context),
        charge_(context.execution.memory(),
                "telling rows from their copies while the table needs a repartition") {}
  StableReader(const StableReader&) = delete;
  StableReader& operator=(const StableReader&) = delete;
  ~StableReader() { release(seen_, charge_); }

  // Throws if the rows read so far may be incomplete, in a way that a second pass would not make up for.
  void confirm() const {
    if (op_.screens ? rows_may_have_left() : rows_may_have_moved()) {
      throw RowsMoved(table_);
    }
  }

  bool needs_second_pass() {
    op_.reads_twice = op_.screens && rows_may_have_moved();
    return op_.reads_twice;
  }

  // Lets each row through once. Two rows that share an id but differ both pass, unless one replaces the
  // other.
  Task<> screen(Rows& rows) {
    const bool moving = needs_second_pass();
    if (moving) {
      co_await drop_departed(rows);
    }
    const auto now = moving ? current()->catalog->find(table_.name()) : nullptr;
    const std::function<void()> drop_copies = [&] {
      std::erase_if(rows, [&](const Row& row) { return !is_first_sighting(row, now.get()); });
    };
    const Gate::Permit permit = co_await screening_.enter(context_.execution.budget());
    co_await context_.execution.compute(std::chrono::microseconds(2) * rows.size(), drop_copies);
  }

  // A filtered token's row can be found in a collection whose name is not for it to know.
  void hide_names(Rows& rows) const {
    for (Row& row : rows) {
      if (!node_.select->route.is_visible(table_.position_of(row.collection).value())) {
        row.collection = kHiddenName;
      }
    }
  }

 private:
  struct Sighting {
    std::string_view collection;
    std::uint64_t fingerprint = 0;
  };

  SnapshotPtr current() const { return context_.execution.directory().current(); }

  // Whether rows can have changed collection since the query's snapshot was taken.
  bool rows_may_have_moved() const {
    if (op_.reads_twice) {
      return true;
    }
    const SnapshotPtr now = current();
    if (now->catalog == context_.execution.snapshot().catalog && now->lease_holds()) {
      return false;
    }
    const auto same_table = now->catalog->find(table_.name());
    return (!now->lease_holds() && now->configured_table(table_.name())) ||
           (same_table && same_table->integrity.moves != table_.integrity.moves);
  }

  // Whether they can have gone to a collection that the snapshot does not have.
  bool rows_may_have_left() const {
    const SnapshotPtr now = current();
    const auto same_table =
        now->catalog == context_.execution.snapshot().catalog ? nullptr : now->catalog->find(table_.name());
    return same_table && same_table->integrity.moves != table_.integrity.moves &&
           !std::ranges::includes(table_.collections, same_table->collections, {}, &Collection::name,
                                  &Collection::name);
  }

  // A store may give a row torn if it is deleted while it is read. The second pass will find it whole.
  Task<> drop_departed(Rows& rows) {
    for (const auto& entry : ids_by_collection(table_, rows)) {
      const plan::Scan lookup = scan_of_ids(*node_.select, entry.first, entry.second, {});
      Plan unlisted{lookup, node_.select};
      const CursorOptions only_ids;
      std::unordered_set<std::string> remaining;
      for (Scanner scan(unlisted, lookup, context_, only_ids); !scan.done();) {
        Rows found = co_await scan.read(kNoLimit);
        for (Row& row : found) {
          remaining.insert(std::move(row.id));
        }
      }
      std::erase_if(rows, [&](const Row& row) {
        return row.collection == lookup.target.collection->name && !remaining.contains(row.id);
      });
    }
  }

  bool is_first_sighting(const Row& row, const Table* while_moving) {
    constexpr std::size_t kBytesPerEntry = 96;
    const Sighting sighting{row.collection, row.fingerprint()};
    const auto [first, last] = seen_.equal_range(row.id);
    if (std::any_of(first, last,
                    [&](const auto& seen) { return seen.second.collection == sighting.collection; })) {
      return false;
    }
    const bool is_copy =
        std::any_of(first, last,
                    [&](const auto& seen) { return seen.second.fingerprint == sighting.fingerprint; }) ||
        (first != last && while_moving != nullptr &&
         was_replaced(while_moving->integrity.replaced_ids, row.id));
    charge_.add(kBytesPerEntry + row.id.size());
    seen_.emplace(row.id, sighting);
    return !is_copy;
  }

  plan::StableRead& op_;
  Plan& node_;
  const Table& table_;
  RunContext context_;
  Gate screening_;
  std::unordered_multimap<std::string, Sighting> seen_;  // by id
  MemoryCharge charge_;
};

}  // namespace

Task<> run_operator(plan::StableRead& op, Plan& node, RunContext context, const Sink& sink) {
  StableReader reader(op, node, context);
  const Screen screen = [&](Rows& rows) { return reader.screen(rows); };
  // A search must have its candidates screened before it picks among them, or it would come up short.
  const bool is_search = std::holds_alternative<plan::Search>(node.input().op);
  context.screen = op.screens && is_search ? &screen : nullptr;

  bool wants_more = true;
  const Sink pass_on = [&](Rows& rows) -> Task<bool> {
    if (op.screens && !is_search) {
      co_await screen(rows);
    }
    reader.confirm();
    if (op.screens) {
      reader.hide_names(rows);
    }
    wants_more = co_await sink(rows);
    co_return wants_more;
  };
  co_await run_plan(node.input(), context, pass_on);
  if (wants_more && reader.needs_second_pass()) {
    co_await run_plan(node.input(), context, pass_on);
  }
  if (wants_more) {
    reader.confirm();
  }
}

}  // namespace csqld
