#include "router/upkeep/audit.hpp"

#include <fmt/core.h>

#include "config/catalog/advice.hpp"

namespace csqld {
namespace {

bool has_name(const std::vector<std::string>& sorted, const std::string& name) {
  return std::ranges::binary_search(sorted, name);
}

std::string hint_at(const std::vector<std::string>& collections) {
  return collections.empty()
             ? ""
             : fmt::format(R"(. Look in {}; to take rows back, name their collection in the table's )"
                           R"("collections", reload, take it out again and REBUILD)",
                           some_of(collections));
}

std::string missing_rows_warning(const std::string& table, const std::string& cause) {
  return fmt::format("rows of table {0} may be missing: {1}. ANALYZE {0} ends this warning", table, cause);
}

Findings look_at_members(const Table& table, const TableState& state) {
  Findings findings{table.name()};
  for (const Collection& collection : table.collections) {
    findings.members.push_back(collection.name);
    if (!collection.info.is_unwritten()) {
      findings.filled.push_back(collection.name);
    } else if (collection.listing->failure.empty() && has_name(state.filled, collection.name)) {
      findings.reset.push_back(collection.name);
    }
  }
  return findings;
}

}  // namespace

void Findings::record_in(TableState& state) const {
  std::vector<std::string> ever_filled;
  std::ranges::set_union(state.filled, filled, std::back_inserter(ever_filled));
  std::erase_if(ever_filled,
                [&](const std::string& name) { return !has_name(members, name) || has_name(reset, name); });
  state.filled = std::move(ever_filled);
  std::erase_if(state.emptied, [&](const std::string& name) {
    return std::ranges::count(gone, name) + std::ranges::count(refilled, name) > 0;
  });

  std::string cause;
  if (!refilled.empty()) {
    cause = fmt::format("{} had left its layout empty, and now there are rows there, as after a restore",
                        some_of(refilled));
  } else if (!reset.empty()) {
    cause =
        fmt::format("{} had held rows, and is now as if new, as after a drop or a restore", some_of(reset));
  } else if (journal_is_damaged) {
    cause =
        "the journal was damaged, so a write may be half done, and shared state may have forgotten "
        "collections";
  }
  if (!cause.empty()) {
    state.missing_rows = missing_rows_warning(table, cause + where_to_look);
    state.repartition_reason = state.needs_repartition() ? state.repartition_reason : cause;
  }
}

Task<Findings> audit_collections(const Directory& directory, Discovery& discovery, const Journal& journal,
                                 const std::string& table, const TableState& state, const Budget& budget) {
  SnapshotPtr snapshot = directory.current();
  auto resolved = snapshot->configured_table(table);
  if (resolved && !look_at_members(*resolved, state).reset.empty()) {
    // This daemon's listing may be older than another replica's first write.
    for (const std::string& backend : resolved->backends) {
      co_await discovery.refresh(backend, budget);
    }
    snapshot = directory.current();
    resolved = snapshot->configured_table(table);
  }
  if (!resolved) {
    throw Error(ErrorCode::Conflict, "table " + table + " has left the config");
  }
  Findings findings = look_at_members(*resolved, state);
  if (findings.reset.empty() && state.emptied.empty() && !journal.was_damaged()) {
    co_return findings;
  }
  const std::vector<std::string> outside = collections_in_no_table(*snapshot->catalog, *resolved);
  const Call call{budget};
  for (const std::string& name : state.emptied) {
    const auto where = locate_collection(snapshot->settings(), *resolved->settings, name);
    const auto listing =
        where.first == nullptr ? nullptr : snapshot->catalog->sources().listings.at(where.first->name);
    if (listing && !listing->failure.empty()) {
      continue;
    }
    if (!listing || !listing->collections.contains(where.second) ||
        (resolved->backends.contains(where.first->name) && std::ranges::count(outside, name) == 0)) {
      findings.gone.push_back(name);
      continue;
    }
    // A late request may have left a row there, which the journal's replay takes away.
    const CollectionInfo& info = listing->collections.at(where.second);
    const Places place({place_of(snapshot->catalog->sources(), *where.first, info)});
    const JournalFeed::Position began = journal.feed().position();
    const std::size_t rows = co_await snapshot->backend(where.first->name).count(info, call);
    if (rows > 0 && !journal.feed().is_written_since(began, place)) {
      findings.refilled.push_back(name);
    }
  }
  findings.where_to_look = hint_at(findings.refilled.empty() ? outside : findings.refilled);
  co_return findings;
}

std::string lost_state_warning(const Catalog& catalog, const Table& table, std::string_view fate) {
  const std::string hint = hint_at(collections_in_no_table(catalog, table));
  return hint.empty()
             ? ""
             : missing_rows_warning(
                   table.name(),
                   fmt::format("its state {}, and with it the list of collections that had left its layout{}",
                               fate, hint));
}

}  // namespace csqld
