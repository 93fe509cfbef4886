#include "router/writes/put_rows.hpp"

#include <fmt/core.h>

#include "config/catalog/table_embedder.hpp"
#include "planner/pruning/placement.hpp"
#include "router/io/workers.hpp"
#include "router/upkeep/embedder_check.hpp"

namespace csqld {
namespace {

bool may_be_stale(const Error& error) {
  return dynamic_cast<const StaleCatalog*>(&error) != nullptr ||
         (dynamic_cast<const RowError*>(&error) != nullptr && error.code() != ErrorCode::BackendFailed);
}

std::vector<const NumberedRow*> last_of_each_id(const Table& table, const std::vector<NumberedRow>& rows) {
  std::unordered_map<std::string_view, const NumberedRow*> last_lines;
  for (const NumberedRow& line : rows) {
    if (const NumberedRow* earlier = std::exchange(last_lines[line.row.id], &line)) {
      require_same_row(table, line, earlier->row);
    }
  }
  std::vector<const NumberedRow*> standing;
  for (const NumberedRow& line : rows) {
    if (last_lines[line.row.id] == &line) {
      standing.push_back(&line);
    }
  }
  return standing;
}

// Enough to tell a table's model by.
std::vector<const Collection*> collections_to_go_by(const Table& table) {
  constexpr std::size_t kMost = 8;
  std::vector<const Collection*> filled;
  for (const Collection& collection : table.collections) {
    if (collection.info.dimension && filled.size() < kMost) {
      filled.push_back(&collection);
    }
  }
  return filled;
}

}  // namespace

Task<> embed_rows(const FreshTable& fresh, std::vector<NumberedRow>& rows, MemoryCharge& charge,
                  const Budget& patience) {
  std::vector<std::string> texts;
  std::vector<NumberedRow*> unembedded;
  for (NumberedRow& line : rows) {
    if (line.row.embedding.empty() && fresh.table->has_vectors) {
      texts.push_back(line.row.document.string());
      unembedded.push_back(&line);
    }
  }
  if (texts.empty()) {
    co_return;
  }
  constexpr std::size_t kUsualDimension = 1024;
  const Table& table = *fresh.table;
  const auto& known = table.one_per_dimension;
  const auto dimension = known.empty() ? std::nullopt : table.collections[known.front()].info.dimension;
  charge.add(texts.size() * dimension.value_or(kUsualDimension) * sizeof(float));
  const auto timeouts = static_cast<Clock::rep>(1 + (texts.size() / 32));
  const Call call{patience.at_most(timeouts * fresh.snapshot->settings().limits.timeout)};
  std::vector<Vector> vectors;
  try {
    const EmbedderPtr settings = embedder_of(table, fresh.snapshot->settings());
    const std::vector<const Collection*> samples = collections_to_go_by(table);
    const OnUnread on_unread = rethrow_unread(table);
    co_await confirm_guesses(*fresh.snapshot, table, samples, *settings, call, on_unread);
    const auto embedder = co_await fresh.snapshot->embedder(*settings, call.budget);
    vectors = co_await embedder->embed_documents(texts, call);
  } catch (const StaleCatalog& error) {
    if (error.code() != ErrorCode::InvalidQuery || !error.subject().collections.empty()) {
      throw;
    }
    throw RowError(*unembedded.front(), fmt::format(R"(the row has no "embedding", and {})", error.what()));
  } catch (const TextRefused& refused) {
    throw RowError(*unembedded[refused.index()], refused.what(), refused.code());
  }
  for (std::size_t i = 0; i < vectors.size(); ++i) {
    unembedded[i]->row.embedding = std::move(vectors[i]);
  }
}

Task<Changeset> plan_batch(TableLease& lease, const std::function<Task<Changeset>()>& plan) {
  if (lease.is_stale()) {
    co_await lease.renew(Refresher::Check::Listing);
  }
  Changeset batch;
  for (bool is_fresh = false;; is_fresh = true) {
    try {
      batch = co_await plan();
      co_await lease.confirm_collections(batch);
      break;
    } catch (const Error& error) {
      if (is_fresh || !may_be_stale(error)) {
        throw;
      }
    }
    co_await lease.renew(Refresher::Check::Listing);
  }
  co_return batch;
}

Task<> put_rows(TableLease& lease, std::vector<NumberedRow>& rows,
                const std::optional<Predicate>& token_filter, bool last) {
  MemoryCharge charge(lease.memory(), "its rows; send fewer at a time", MemoryCharge::Use::Buffer);
  const std::function<Task<Changeset>()> plan = [&]() -> Task<Changeset> {
    std::vector<const NumberedRow*> standing;
    std::vector<std::string> ids;
    const std::function<void()> check = [&] {
      for (NumberedRow& line : rows) {
        settle_id(lease.table(), line.row);
      }
      check_rows(lease.table(), rows, token_filter);
      standing = last_of_each_id(lease.table(), rows);
      charge.set(0);
      for (const NumberedRow* line : standing) {
        ids.push_back(line->row.id);
        charge.add(sizeof(Edit) + line->row.bytes());
      }
    };
    co_await offload(check);
    const Budget patience = lease.patience();
    co_await embed_rows(lease.fresh(), rows, charge, patience);
    check_dimensions(lease.table(), rows);
    Changeset batch = co_await lease.look_up(ids, std::nullopt);
    const std::function<void()> place = [&] {
      for (std::size_t i = 0; i < ids.size(); ++i) {
        plan_replacement(lease, *standing[i], token_filter, batch.edits[i]);
      }
    };
    co_await offload(place);
    co_return batch;
  };
  Changeset batch = co_await plan_batch(lease, plan);
  // Only the columns that differ are written.
  const TableLease::Conditions conditions{Premise::whole_row(lease.table()), token_filter};
  co_await lease.apply(std::move(batch), conditions, last);
}

}  // namespace csqld
