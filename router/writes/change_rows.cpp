#include "router/writes/change_rows.hpp"

#include <fmt/core.h>

#include "planner/plan/dialect.hpp"
#include "planner/pruning/placement.hpp"
#include "planner/pruning/route.hpp"
#include "router/io/workers.hpp"
#include "router/writes/assignment.hpp"

namespace csqld {
namespace {

using Matches = std::vector<const Spool::Item*>;
using Matched = std::vector<std::pair<const Copy*, const Row*>>;

class RowChanger {
 public:
  RowChanger(const TableLease& lease, const RowUpdate& update) : lease_(lease), update_(update) {}

  // Leaves the edit as it found the rows if none of them is the one that was matched.
  Changed plan(Edit& edit, const Matches& matches) const {
    const Matched matched = matched_copies(edit.before(), matches);
    Changed changed{.presumed =
                        edit.before().empty() && may_have_cascaded(*matches.front(), false) ? 1U : 0U};
    changed.rows = changed.presumed + matched.size();
    for (const Copy& copy : edit.before()) {
      changed.bytes += copy.row.bytes();
      // A query gives one row for two copies, so both are that row.
      const auto stands_for_it = [&](const Copy* match) {
        return match == &copy ||
               (lease_.table().integrity.needs_repartition() && !update_.tells_copies_apart &&
                lease_.position_of(copy.place) && match->row.fingerprint() == copy.row.fingerprint());
      };
      if (std::ranges::none_of(matched, stands_for_it, &Matched::value_type::first)) {
        edit.after.push_back(copy);
      }
    }
    for (const auto& [copy, match] : update_.deletes ? Matched() : matched) {
      edit.after.push_back(updated(*copy, *match, edit));
      changed.moved += edit.after.back().place != copy->place ? 1 : 0;
    }
    return changed;
  }

  // Whether an earlier part of this statement can have taken the row with it. Within a batch, the rows of one
  // collection go at once, and those of a collection that reaches fewer others go first.
  bool may_have_cascaded(const Spool::Item& match, bool within_batch) const {
    const auto position = lease_.table().position_of(match.label);
    if (!(within_batch ? update_.deletes : update_.has_deleted) || !position) {
      return false;
    }
    const CollectionInfo& home = lease_.table().collections[*position].info;
    return std::ranges::any_of(lease_.table().collections, [&](const Collection& other) {
      const bool may_go_first =
          &other.info != &home && other.info.ties.changed.size() <= home.ties.changed.size();
      return other.info.ties.reach(home.ties.number) && (!within_batch || may_go_first);
    });
  }

 private:
  bool is_as_matched(const Row& row, const CollectionInfo& home, const Spool::Item& match) const {
    const std::vector<std::uint64_t> now = update_.read.digests_of(row);
    for (std::size_t at = 0; at < now.size(); ++at) {
      const Column& column = update_.read.columns[at];
      // An earlier batch of this statement may have deleted the row that it referred to.
      const bool is_cleared = update_.has_deleted && column.source == Column::Source::Key &&
                              row.metadata[column.name].is_absent() &&
                              std::ranges::count(home.keys_cleared_by_deletes, column.name) > 0;
      if (now[at] != match.digests[at] && !is_cleared) {
        return false;
      }
    }
    return true;
  }

  Matched matched_copies(const Copies& copies, const Matches& matches) const {
    Matched matched;
    for (const Copy& copy : copies) {
      const Collection* home = lease_.collection_at(copy.place);
      if (home == nullptr || matched.size() == matches.size() ||
          !within_filter(update_.token_filter, copy.row, *home)) {
        continue;
      }
      auto match = std::ranges::find(matches, home->name, &Spool::Item::label);
      match = match != matches.end() ? match : std::ranges::find(matches, kHiddenName, &Spool::Item::label);
      if (match == matches.end()) {
        continue;
      }
      if (home->info.has_transactions && !is_as_matched(copy.row, home->info, **match)) {
        throw_changed_meanwhile(copy.row.id);
      }
      matched.emplace_back(&copy, &(*match)->row);
    }
    return matched;
  }

  void assign(NumberedRow& line, const Row& match, const Collection& home) const {
    std::vector<Column> columns = update_.columns;
    std::vector<Value> values = update_.values;
    std::copy_n(update_.computed_columns.begin(), match.computed.size(), std::back_inserter(columns));
    values.insert(values.end(), match.computed.begin(), match.computed.end());
    const Metadata before = line.row.inexact.empty() ? Metadata() : line.row.metadata;
    assign_columns(lease_.table(), line, columns, values, &home);
    // An expression that gives back what it read, as CASE can, leaves the stored value whole.
    std::erase_if(line.row.inexact, [&](const std::string& name) {
      return std::ranges::count(update_.columns, Column::key(name)) > 0 ||
             line.row.metadata[name] != before[name];
    });
  }

  Copy updated(const Copy& old, const Row& match, const Edit& edit) const {
    const Table& table = lease_.table();
    const std::size_t from = lease_.position_of(old.place).value();
    NumberedRow line{.row = old.row};
    assign(line, match, table.collections[from]);
    const Homes homes = homes_of(table, line.row);
    const auto& choices = homes.chosen.empty() ? homes.allowed : homes.chosen;
    const bool stays = choices.empty() || std::ranges::count(homes.allowed, from) > 0;
    const Collection& home = table.collections[stays ? from : choices.front()];
    if (!within_filter(update_.token_filter, line.row, home)) {
      throw RowError(line, "it would be outside this token's filter", ErrorCode::Forbidden);
    }
    if (choices.empty()) {
      throw RowError(line, why_homeless(table, line.row));
    }
    if (copy_at(edit.after, home.place) != nullptr) {
      throw RowError(line,
                     "a different row with the same id is where it would go; INSERT the row to leave one",
                     ErrorCode::Conflict);
    }
    const Collection& source = table.collections[from];
    if (const auto refusal = refusal_to_store(home, line.row, stays ? &old.row : nullptr)) {
      throw RowError(line, *refusal);
    }
    const Vector& model = old.row.embedding.empty() ? line.row.embedding : old.row.embedding;
    const std::size_t dimension = home.info.dimension.value_or(model.size());
    if (line.row.embedding.size() != dimension && (!stays || line.row.embedding != old.row.embedding)) {
      throw RowError(line,
                     fmt::format("its embedding would have dimension {}, but the table has dimension {}",
                                 line.row.embedding.size(), dimension));
    }
    if (const auto refusal = refusal_to_move(table, source.name, source.info.space, home);
        refusal && line.row.embedding == old.row.embedding) {
      throw TableError({table.name(), {source.name, home.name}}, ErrorCode::InvalidQuery, *refusal);
    }
    return {home.place, std::move(line.row)};
  }

  const TableLease& lease_;
  const RowUpdate& update_;
};

// Nothing if the rows could be anywhere, or have copies anywhere.
std::optional<Places> places_named(const Table& table, std::span<const Spool::Item> matches) {
  std::vector<Place> places;
  for (const Spool::Item& match : matches) {
    const auto position = table.position_of(match.label);
    if (!position || table.integrity.needs_repartition()) {
      return std::nullopt;
    }
    places.push_back(table.collections[*position].place);
  }
  return Places(std::move(places));
}

}  // namespace

bool rows_depend_on_each_other(const Table& table) {
  std::set<std::int64_t> reached;
  for (const Collection& collection : table.collections) {
    reached.insert(collection.info.ties.changed.begin(), collection.info.ties.changed.end());
  }
  return std::ranges::any_of(table.collections, [&](const Collection& each) {
    return each.info.refers_to_itself || reached.contains(each.info.ties.number);
  });
}

Task<Changed> change_rows(TableLease& lease, std::span<const Spool::Item> matches, const RowUpdate& update,
                          bool last) {
  std::vector<std::string> ids;
  std::unordered_map<std::string_view, Matches> by_id;
  for (const Spool::Item& match : matches) {
    if (!by_id.contains(match.row.id)) {
      ids.push_back(match.row.id);
    }
    by_id[match.row.id].push_back(&match);
  }
  Changed changed;
  Places destinations;
  const std::function<Task<Changeset>()> plan = [&]() -> Task<Changeset> {
    std::optional<Places> where = places_named(lease.table(), matches);
    // Where the rows go is known only once they have been read, and their ids must be looked for there too.
    for (;;) {
      if (where) {
        where = *where | destinations;
      }
      Changeset batch = co_await lease.look_up(ids, where);
      const std::function<void()> change = [&] {
        const RowChanger changer(lease, update);
        changed = {};
        for (Edit& edit : batch.edits) {
          const Changed one = changer.plan(edit, by_id.at(edit.id));
          changed = {changed.rows + one.rows, changed.moved + one.moved, changed.bytes + one.bytes,
                     changed.presumed + one.presumed};
        }
      };
      co_await offload(change);
      if (batch.searched.covers(batch.homes())) {
        co_return batch;
      }
      destinations = destinations | batch.homes();
    }
  };
  Changeset batch = co_await plan_batch(lease, plan);
  // A column that is given the value that it has is not written.
  std::vector<Column> assumed = update.read.columns;
  std::ranges::copy(update.columns, std::back_inserter(assumed));
  std::ranges::copy(update.computed_columns, std::back_inserter(assumed));
  const TableLease::Conditions conditions{Premise::about(lease.table(), std::move(assumed)),
                                          update.token_filter, update.deletes};
  const std::vector<std::string> gone = co_await lease.apply(std::move(batch), conditions, last);
  for (const std::string& id : gone) {
    if (RowChanger(lease, update).may_have_cascaded(*by_id.at(id).front(), true)) {
      ++changed.presumed;
    } else {
      --changed.rows;
    }
  }
  co_return changed;
}

}  // namespace csqld
