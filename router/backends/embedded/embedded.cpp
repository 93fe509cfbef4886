#include "router/backends/embedded/embedded.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "parser/base/checkpoint.hpp"
#include "parser/values/predicate_text.hpp"
#include "parser/values/value_text.hpp"
#include "planner/plan/request_log.hpp"
#include "router/io/workers.hpp"

namespace csqld {
namespace {

struct EmbeddedScan final : Prepared {
  std::string filter_json() const override {
    return spec.filter.is_true() ? "null" : to_json(to_sql(spec.filter));
  }

  ScanSpec spec;
};

// It runs the router's own evaluator, so it can test anything but what a table calls the collection.
class EmbeddedDialect final : public Dialect {
 public:
  explicit EmbeddedDialect(std::size_t max_results) : max_results_(max_results) {}

  std::shared_ptr<const Prepared> prepare(const ScanSpec& spec) const override {
    auto scan = std::make_shared<EmbeddedScan>();
    scan->max_nearest = max_results_;
    bool tests_name = false;
    spec.filter.for_each_leaf(
        [&](const Leaf& leaf) { tests_name = tests_name || leaf.column.reads(Column::Source::Collection); });
    if (tests_name) {
      scan->leftover = spec.filter;
      return scan;
    }
    scan->spec = spec;
    scan->filtering = Prepared::Filtering::WhileSearching;
    scan->ordered = !spec.order.empty() && std::ranges::none_of(spec.order, [](const SortKey& key) {
      return key.column.expression != nullptr;
    });
    scan->spec.order.resize(scan->ordered ? spec.order.size() : 0);
    scan->grouping = spec.partial != nullptr && spec.partial->only_counts_rows() ? spec.partial : nullptr;
    return scan;
  }

  bool rows_are_costly() const override { return false; }

 private:
  std::size_t max_results_;
};

// Its first page finds all the rows that it will give, and later ones only copy them.
class EmbeddedCursor final : public Cursor {
 public:
  EmbeddedCursor(const Rows& stored, Space space, std::shared_ptr<const EmbeddedScan> scan,
                 const CursorOptions& options, CallCounts& counts)
      : stored_(stored), space_(space), scan_(std::move(scan)), options_(options), counts_(counts) {}

  bool done() const override { return tested_ == stored_.size() && given_ == found_.size() && asked_; }

  Task<Rows> next(std::size_t wanted, const Call& call) override {
    ++counts_.calls;
    if (call.requests != nullptr) {
      ++*call.requests;
    }
    const bool counts = scan_->grouping != nullptr;
    std::size_t number = 0;
    if (call.log != nullptr) {
      const std::string_view operation = options_.nearest != nullptr ? "query" : "get";
      number = call.log->note_sent({counts ? "count" : operation, scan_->filter_json()});
    }
    Rows rows;
    const std::function<void()> read = [&] {
      const bool needs_all = counts || scan_->ordered || options_.nearest != nullptr;
      find(needs_all ? kNoLimit : std::clamp<std::size_t>(wanted, 1, page_rows()));
      rows = counts ? scan_->grouping->partial_count(std::exchange(found_, {}).size())
                    : copy_page(call.page_bytes);
    };
    co_await offload(read, call.budget);
    asked_ = true;
    if (call.log != nullptr) {
      call.log->note_answer(number, counts ? 0 : rows.size());
    }
    co_return rows;
  }

 private:
  struct Found {
    const Row* row;
    double distance;
  };

  std::size_t page_rows() const { return std::min<std::size_t>(scan_->max_nearest, 5'000); }

  bool comes_first(const Found& a, const Found& b) const {
    checkpoint();
    Value first;
    Value second;
    for (const SortKey& key : scan_->spec.order) {
      if (const auto verdict = key.compare(a.row->at(key.column, first), b.row->at(key.column, second));
          std::is_neq(verdict)) {
        return std::is_lt(verdict);
      }
    }
    return std::tie(a.distance, a.row->id) < std::tie(b.distance, b.row->id);
  }

  // Tests rows until that many are waiting to be given.
  void find(std::size_t wanted) {
    const QueryVector* nearest = options_.nearest;
    const bool sorts = !asked_ && (scan_->ordered || nearest != nullptr);
    if (given_ == found_.size()) {
      found_.clear();
      given_ = 0;
    }
    for (; tested_ < stored_.size() && found_.size() - given_ < wanted; ++tested_) {
      checkpoint();
      const Row& row = stored_[tested_];
      if ((nearest == nullptr || row.embedding.size() == nearest->numbers.size()) &&
          scan_->spec.filter.accepts(row)) {
        found_.push_back(
            {&row, nearest == nullptr ? 0 : distance_between(space_, nearest->numbers, row.embedding)});
      }
    }
    if (sorts) {
      const std::size_t kept =
          std::min(found_.size(), nearest != nullptr ? options_.depth : scan_->spec.limit);
      std::ranges::partial_sort(found_, found_.begin() + static_cast<std::ptrdiff_t>(kept),
                                [this](const Found& a, const Found& b) { return comes_first(a, b); });
      found_.resize(kept);
    }
  }

  Rows copy_page(std::size_t page_bytes) {
    const Fields fields = options_.fields;
    const bool whole_list = options_.nearest != nullptr;
    Rows rows;
    for (std::size_t bytes = 0; given_ < found_.size(); ++given_) {
      if (bytes > page_bytes && whole_list && fields.any()) {
        throw ReplyTooLarge(std::nullopt);
      }
      if (!whole_list && (bytes > page_bytes || rows.size() == page_rows())) {
        break;
      }
      const auto [stored, distance] = found_[given_];
      rows.push_back({.id = stored->id,
                      .document = fields.document ? stored->document : Value(),
                      .metadata = fields.metadata ? stored->metadata : Metadata(),
                      .embedding = fields.embedding ? stored->embedding : Vector(),
                      .uri = fields.uri ? stored->uri : Value(),
                      .distance = whole_list ? Value(at_float_precision(distance)) : Value()});
      bytes += rows.back().bytes();
    }
    return rows;
  }

  const Rows& stored_;
  Space space_;
  std::shared_ptr<const EmbeddedScan> scan_;
  CursorOptions options_;
  CallCounts& counts_;
  bool asked_ = false;
  std::size_t tested_ = 0;
  std::vector<Found> found_;
  std::size_t given_ = 0;
};

KeyKinds keys_of(const Rows& rows) {
  KeyKinds keys;
  for (const Row& row : rows) {
    for (const auto& [key, value] : row.metadata.entries()) {
      Kinds& kinds = keys[key];
      for (const Value& element : value.is_array() ? std::span(value.array()) : std::span(&value, 1)) {
        kinds |= only(element.kind());
      }
    }
  }
  return keys;
}

class EmbeddedBackend final : public Backend {
 public:
  EmbeddedBackend(ByName<Rows> collections, const BackendSettings& settings)
      : collections_(std::move(collections)) {
    const auto dialect = std::make_shared<const EmbeddedDialect>(settings.limits.max_results);
    for (const auto& [name, rows] : collections_) {
      // The id follows the content, so that statistics of an edited file are seen to be stale.
      std::uint64_t content = 0;
      std::optional<std::size_t> dimension;
      for (const Row& row : rows) {
        content = hash_bytes(row.metadata.to_json(), hash_bytes(row.id, content));
        dimension = row.embedding.empty() ? dimension : row.embedding.size();
      }
      listing_.keys[name] = keys_of(rows);
      listing_.collections[name] = {name, fmt::format("{:016x}", content), dimension, settings.space,
                                    dialect};
    }
  }

  bool is_in_memory() const override { return true; }
  Task<Listing> list(const Call& /*call*/) override { co_return listing_; }
  Task<CollectionInfo> describe(const std::string& name, const Call& /*call*/) override {
    co_return listing_.collections.at(name);
  }
  Task<std::size_t> count_collections(const Call& /*call*/) override { co_return collections_.size(); }

  Task<std::size_t> count(const CollectionInfo& collection, const Call& call) override {
    ++counts().calls;
    if (call.requests != nullptr) {
      ++*call.requests;
    }
    co_return collections_.at(collection.name).size();
  }

  std::unique_ptr<Cursor> open(const CollectionInfo& collection, const std::shared_ptr<const Prepared>& scan,
                               const CursorOptions& options) override {
    return std::make_unique<EmbeddedCursor>(collections_.at(collection.name), collection.space,
                                            std::static_pointer_cast<const EmbeddedScan>(scan), options,
                                            counts());
  }

 private:
  ByName<Rows> collections_;
  Listing listing_;
};

}  // namespace

std::shared_ptr<Backend> make_embedded_backend(ByName<Rows> collections, const BackendSettings& settings) {
  return std::make_shared<EmbeddedBackend>(std::move(collections), settings);
}

}  // namespace csqld
