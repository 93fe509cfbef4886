#pragma once

#include "planner/plan/dialect.hpp"
#include "router/backends/postgres/relation.hpp"

namespace csqld::postgres {

struct TableScan final : Prepared {
  std::string filter_json() const override;
  std::size_t bytes() const override;

  std::shared_ptr<const Relation> relation;
  std::string where;
  Parameters parameters;
  std::size_t ids = 0;      // that the filter names
  bool is_one_key = false;  // the filter is nothing but that
  bool needs_unique_ids = false;
  std::vector<SortKey> order;
  std::size_t limit = kNoLimit;

  // A long filter is seldom seen again, and the server would keep much memory for it.
  bool is_worth_preparing() const {
    constexpr std::size_t kLongest = 1'000;
    return relation->can_keep_plans && where.size() <= kLongest;
  }
  // From FROM to the end of WHERE.
  std::string source() const { return " FROM " + relation->sql + " t WHERE " + where; }
};

class TableDialect final : public Dialect {
 public:
  TableDialect(Relation relation, std::size_t max_results)
      : relation_(std::make_shared<const Relation>(std::move(relation))), max_results_(max_results) {}

  std::shared_ptr<const Prepared> prepare(const ScanSpec& spec) const override;
  bool rows_are_costly() const override { return false; }
  std::optional<std::string> refusal_to_store(const Row& row, const Row* updated) const override;

  const Relation& relation() const { return *relation_; }

 private:
  std::shared_ptr<const Relation> relation_;
  std::size_t max_results_;
};

inline const Relation& relation_of(const CollectionInfo& collection) {
  return dynamic_cast<const TableDialect&>(*collection.dialect).relation();
}

}  // namespace csqld::postgres
