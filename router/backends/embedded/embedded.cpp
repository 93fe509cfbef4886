#include "router/backends/embedded/embedded.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <unordered_set>

#include "router/io/concurrently.hpp"

namespace csqld {
namespace {

Row copy_fields(const Row& stored, Fields fields) {
  Row row;
  row.id = stored.id;
  if (fields.document) {
    row.document = stored.document;
  }
  if (fields.metadata) {
    row.metadata = stored.metadata;
  }
  if (fields.embedding) {
    row.embedding = stored.embedding;
  }
  return row;
}

// Calls `visit` with each selected row until it returns false.
template <class Visitor>
void visit_selected(const Rows& rows, const Selection& selection, const Budget& budget, Visitor visit) {
  constexpr std::size_t kRowsPerCheck = 128;
  const std::unordered_set<std::string_view> ids(selection.ids.begin(), selection.ids.end());
  for (std::size_t at = 0; at < rows.size(); ++at) {
    if (at % kRowsPerCheck == 0) {
      budget.check();
    }
    if ((ids.empty() || ids.contains(rows[at].id)) && selection.predicate.accepts(rows[at]) &&
        !visit(rows[at])) {
      return;
    }
  }
}

class EmbeddedBackend final : public Backend {
 public:
  EmbeddedBackend(ByName<Rows> collections, Space space)
      : collections_(std::move(collections)), space_(space) {
    for (const auto& [name, rows] : collections_) {
      // The id follows the content, so that statistics of an edited file are seen to be stale.
      std::uint64_t content = 0;
      std::optional<std::size_t> dimension;
      for (const Row& row : rows) {
        content = hash_bytes(row.metadata.to_json(), hash_bytes(row.id, content));
        dimension = row.embedding.empty() ? dimension : row.embedding.size();
      }
      listing_.collections[name] = {name, fmt::format("{:016x}", content), dimension, space};
    }
  }

  bool is_in_memory() const override { return true; }
  Task<Listing> list(const Call& /*call*/) override { co_return listing_; }
  Task<CollectionInfo> describe(const std::string& name, const Call& /*call*/) override {
    co_return listing_.collections.at(name);
  }
  Task<std::size_t> count_collections(const Call& /*call*/) override { co_return collections_.size(); }
  Task<std::size_t> count(const CollectionInfo& collection, const Call& call) override {
    co_return open(collection, call).size();
  }

  Task<Rows> get(const CollectionInfo& collection, const Selection& selection, Fields fields, Page page,
                 const Call& call) override {
    const Rows& stored = open(collection, call);
    Rows rows;
    const std::function<void()> scan = [&] {
      visit_selected(stored, selection, call.budget, [&](const Row& row) {
        if (page.offset > 0) {
          --page.offset;
        } else if (rows.size() < page.limit) {
          rows.push_back(copy_fields(row, fields));
        }
        return rows.size() < page.limit;
      });
    };
    co_await offload(scan);
    co_return rows;
  }

  Task<Rows> nearest(const CollectionInfo& collection, const Selection& selection, const QueryVector& vector,
                     Fields fields, std::size_t limit, const Call& call) override {
    const Rows& stored = open(collection, call);
    Rows rows;
    const std::function<void()> search = [&] {
      std::vector<std::pair<double, const Row*>> ranked;
      visit_selected(stored, selection, call.budget, [&](const Row& row) {
        if (row.embedding.size() == vector.numbers.size()) {
          ranked.emplace_back(distance_between(space_, vector.numbers, row.embedding), &row);
        }
        return true;
      });
      const auto best = std::span(ranked).first(std::min(limit, ranked.size()));
      std::partial_sort(ranked.begin(), ranked.begin() + std::ssize(best), ranked.end());
      for (const auto& [distance, row] : best) {
        rows.push_back(copy_fields(*row, fields));
        rows.back().distance = at_float_precision(distance);
      }
    };
    co_await offload(search);
    co_return rows;
  }

 private:
  const Rows& open(const CollectionInfo& collection, const Call& call) {
    ++counts().calls;
    if (call.requests != nullptr) {
      ++*call.requests;
    }
    return collections_.at(collection.name);
  }

  ByName<Rows> collections_;
  Space space_;
  Listing listing_;
};

}  // namespace

std::shared_ptr<Backend> make_embedded_backend(ByName<Rows> collections, Space space) {
  return std::make_shared<EmbeddedBackend>(std::move(collections), space);
}

}  // namespace csqld
