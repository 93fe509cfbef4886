#include "router/writes/table_lease.hpp"

#include <spdlog/spdlog.h>

#include "parser/base/text.hpp"
#include "parser/values/value_text.hpp"
#include "planner/binding/bind.hpp"
#include "router/backends/collection_error.hpp"
#include "router/io/workers.hpp"
#include "router/writes/write_plan.hpp"

namespace csqld {
namespace {

bool is_unused(const Collection& collection) {
  return collection.info.is_unused() && !collection.retired;
}

bool is_untouched(const Premise& whole, const Row& read, const Row& now) {
  return whole.holds(read, now) && read.embedding == now.embedding && read.inexact == now.inexact &&
         read.null_keys == now.null_keys;
}

std::string doubt_about(std::size_t rows) {
  return fmt::format("; the change to {} {} that was being committed may have been made", rows,
                     rows == 1 ? "row" : "rows");
}

}  // namespace

void require_writable(const Table& table) {
  if (table.settings->is_ambiguous) {
    throw Error(ErrorCode::InvalidQuery,
                fmt::format("several backends have {0}, so a write must say which, as in {1}/{0}",
                            table.name(), table.settings->backend));
  }
  if (!table.settings->writable) {
    throw Error(
        ErrorCode::Forbidden,
        "table " + table.name() +
            R"( is not writable; that takes --writable, or "writable": true in a config. A collection )"
            "that a configured table has is written only through that table");
  }
  // Moving a row between two names of one collection would delete it.
  std::map<std::string_view, std::string> names_by_id;
  for (const Collection& collection : table.collections) {
    if (const auto [other, first] = names_by_id.emplace(collection.info.id, collection.name);
        !first && collection.exists()) {
      throw TableError(
          {table.name(), {other->second, collection.name}}, ErrorCode::Conflict,
          fmt::format(
              "{} and {} have the same id, so they may be one collection; name it through one backend only",
              other->second, collection.name));
    }
  }
}

const Collection* TableLease::collection_at(Place place) const {
  const auto position = position_of(place);
  return position ? &table().collections[*position] : nullptr;
}

Task<> TableLease::wait_for_lease() {
  if (is_unbroken_) {
    throw Error(ErrorCode::Conflict,
                "table " + terms_.table + " gained a collection while the statement ran, so it was stopped");
  }
  try {
    co_await lease_.acquire(table().places, terms_.rebuilds, terms_.budget);
  } catch (const Error& error) {
    if (error.code() == ErrorCode::Conflict) {
      throw Error(error.code(), "table " + terms_.table + ": " + error.what());
    }
    throw;
  }
}

// True if the catalog was wrong about one.
Task<bool> TableLease::measure_spaces() {
  bool differs = false;
  for (std::size_t at = 0; at < table().collections.size(); ++at) {
    if (table().collections[at].info.space_in_doubt) {
      const CollectionHandle handle(*fresh_.snapshot, table(), at);
      const Space space = co_await handle.space();
      differs = differs || space != handle.collection().info.space;
    }
  }
  co_return differs;
}

// A collection is created as soon as a table names it, before it is known where its rows will come from.
// True if any was made again.
Task<bool> TableLease::remake_plain_collections() {
  const auto& collections = table().collections;
  if (std::ranges::none_of(collections, is_unused)) {
    co_return false;
  }
  const auto best = std::ranges::max_element(
      collections, {}, [](const Collection& c) { return c.exists() ? c.info.worth_as_model() : -1; });
  const CollectionHandle sibling(*fresh_.snapshot, table(),
                                 static_cast<std::size_t>(best - collections.begin()));
  const CollectionHandle& like =
      terms_.source != nullptr && best->info.is_unwritten() ? *terms_.source : sibling;
  Discovery::Model model;
  model.space = co_await like.space();
  model.space = table().settings->space.value_or(model.space);
  std::optional<std::string> blueprint;
  bool remade = false;
  for (const Collection& collection : collections) {
    const bool is_ours_to_shape = like.collection().info.worth_as_model() > 0 &&
                                  !remade_.contains(collection.name) &&
                                  table().settings->layout.names(collection.name);
    const bool must_go =
        collection.info.is_discarded || (is_ours_to_shape && collection.info.space != model.space);
    if (!is_unused(collection) || (!must_go && (!is_ours_to_shape || like.collection().info.is_plain))) {
      continue;
    }
    if (!blueprint) {
      blueprint = co_await like.blueprint();
    }
    if (!must_go && blueprint->empty()) {
      continue;
    }
    model.blueprint = *blueprint;
    try {
      co_await discovery_.make_again(*fresh_.snapshot, collection, model);
    } catch (const Error& error) {
      rethrow_naming(table(), collection, error);
    }
    spdlog::info("made the unused collection {} again, like {}", collection.name, like.collection().name);
    remade_.insert(collection.name);
    remade = true;
  }
  co_return remade;
}

Task<> TableLease::renew(Refresher::Check check) {
  // Other replicas and programs may keep creating collections.
  constexpr int kMostLooks = 8;
  fresh_.snapshot = directory_.current();
  fresh_.table = fresh_.snapshot->catalog->find(terms_.table);
  if (!fresh_.table || !table().failure.empty()) {
    fresh_ = co_await refresher_.require(terms_.table);
  }
  // The number of collections does not show that one has been replaced.
  if (std::ranges::any_of(table().collections, is_unused)) {
    check = Refresher::Check::Listing;
  }
  for (int looks = 1;; ++looks) {
    if (lease_.scope().empty() || !lease_.scope().covers(table().places)) {
      co_await wait_for_lease();
    }
    co_await refresher_.require(terms_.table, check);
    co_await state_.prepare_to_place_rows(terms_.table, terms_.rebuilds);
    fresh_.snapshot = directory_.current();
    fresh_.table = bind_table({terms_.table, 0}, *fresh_.snapshot->catalog, {});
    require_writable(table());
    check = Refresher::Check::Listing;
    bool look_again = !lease_.scope().covers(table().places);
    if (!look_again && terms_.moves_vectors) {
      look_again = co_await measure_spaces();
    }
    if (!look_again) {
      look_again = co_await remake_plain_collections();
    }
    if (!look_again) {
      break;
    }
    if (looks == kMostLooks) {
      throw Error(ErrorCode::Conflict,
                  "the collections of table " + terms_.table + " keep changing; try again");
    }
  }
  is_stale_ = false;
  const Budget uninterrupted{.memory = terms_.budget.memory};
  const bool by_rules = !terms_.rebuilds && !table().integrity.needs_repartition();
  rows_.emplace(fresh_.snapshot, fresh_.table, lease_.scope(), by_rules, uninterrupted);
  co_await lease_.conclude_transactions(*rows_);
}

Task<> TableLease::confirm_collections(const Changeset& batch) {
  std::set<Place> tied;
  for (const Edit& edit : batch.edits) {
    for (const Copy& copy : edit.stored) {
      if (rows_->has_transactions(copy.place)) {
        tied.insert(copy.place);
      }
    }
  }
  const Places places = batch.homes() | Places({tied.begin(), tied.end()});
  co_await rows_->confirm_unchanged(places);
}

void TableLease::check_stored(const CollectionInfo& home, Row row,
                              const std::optional<Predicate>& token_filter) const {
  const auto& all = table().collections;
  const auto found = std::ranges::find(all, home.id, [](const Collection& each) { return each.info.id; });
  if (found == all.end()) {
    return;
  }
  row.collection = found->name;
  const std::string stored =
      fmt::format("with the values that the table would give it, the row {}", shown_id(row.id));
  if (token_filter && !token_filter->accepts(row)) {
    throw Error(ErrorCode::Forbidden, stored + " is outside this token's filter");
  }
  if (const RoutingRule* rule = table().broken_rule(static_cast<std::size_t>(found - all.begin()), row)) {
    const Column& key = rule->keys.front();
    throw Error(ErrorCode::InvalidRow,
                fmt::format("{} belongs elsewhere; write {} as it would be stored, which is {}", stored,
                            key.to_sql(), abbreviate(to_sql(row.metadata[key.name]))));
  }
}

// Those that leave a collection with transactions. Throws if one would not arrive whole.
std::set<const Row*> TableLease::rows_that_move(const Changeset& batch) const {
  std::set<const Row*> moving;
  for (const Edit& edit : batch.edits) {
    for (const auto& [place, row] : edit.stored) {
      const Collection* from = collection_at(place);
      if (from == nullptr || !from->info.has_transactions || copy_at(edit.after, place) != nullptr) {
        continue;
      }
      if (const auto loss = loss_in_taking_out(*from, row)) {
        throw TableError(
            {table().name(), {from->name}}, ErrorCode::Conflict,
            fmt::format("the row {} cannot move out of {}, as {}", shown_id(edit.id), from->name, *loss));
      }
      moving.insert(&row);
    }
  }
  return moving;
}

bool TableLease::reorders(const Changeset& batch) const {
  for (const Edit& edit : batch.edits) {
    for (const Copy& old : edit.stored) {
      const Collection* home = collection_at(old.place);
      const Copy* kept = copy_at(edit.after, old.place);
      const auto differs = [&](const Column& column) { return old.row.get(column) != kept->row.get(column); };
      if (home != nullptr && kept != nullptr && std::ranges::any_of(home->info.paging_key, differs)) {
        return true;
      }
    }
  }
  return false;
}

Task<std::vector<std::string>> TableLease::apply(Changeset batch, const Conditions& conditions, bool last) {
  batch.reorders = reorders(batch);
  const std::set<const Row*> moving = conditions.deletes ? std::set<const Row*>() : rows_that_move(batch);
  const Premise whole = moving.empty() ? Premise() : Premise::whole_row(table());
  WriteGuard guard{.patience = patience(),
                   .relies_on_old = !conditions.premise.columns.empty() || !moving.empty(),
                   .moves_rows = !moving.empty()};
  std::vector<std::string> gone;
  if (conditions.deletes || guard.relies_on_old) {
    guard.check_old = [&](const Row& read, const Row* now) {
      const bool holds = moving.contains(&read) ? now != nullptr && is_untouched(whole, read, *now)
                                                : now == nullptr || conditions.premise.holds(read, *now);
      if (!holds) {
        throw_changed_meanwhile(read.id);
      }
      if (now == nullptr) {
        gone.push_back(read.id);
      }
    };
  }
  if (conditions.token_filter || !table().rules.empty()) {
    guard.check_stored = [&](const CollectionInfo& home, const Row& row) {
      check_stored(home, row, conditions.token_filter);
    };
  }
  const bool fills = std::ranges::any_of(batch.homes().list(), [&](Place place) {
    return collection_at(place) != nullptr && collection_at(place)->info.is_unwritten();
  });
  filled_a_collection_ = filled_a_collection_ || fills;
  is_stale_ = fills;
  const std::size_t size = batch.edits.size();
  try {
    co_await lease_.apply(*rows_, std::move(batch), last, std::move(guard));
  } catch (const Error& error) {
    if (lease_.is_undecided()) {
      rethrow_reworded(error, error.what() + doubt_about(size));
    }
    throw;
  }
  co_return gone;
}

Task<> TableLease::release() {
  co_await lease_.release();
  try {
    if (filled_a_collection_) {
      // The state should know of it before any backup can be restored.
      const Budget budget = Budget::of(std::chrono::seconds(5));
      co_await refresher_.refresh(terms_.table, budget);
      co_await state_.audit(terms_.table, budget);
    }
  } catch (const Error& error) {
    spdlog::debug("table {} will be looked at later: {}", terms_.table, error.what());
  }
}

}  // namespace csqld
