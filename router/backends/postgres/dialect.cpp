#include "router/backends/postgres/dialect.hpp"

#include <fmt/core.h>

#include "parser/base/text.hpp"
#include "parser/values/value_text.hpp"
#include "router/backends/postgres/groups.hpp"
#include "router/backends/postgres/order.hpp"
#include "router/backends/postgres/storable.hpp"
#include "router/backends/postgres/where.hpp"

namespace csqld::postgres {

std::string TableScan::filter_json() const {
  constexpr std::size_t kLongestValueShown = 1'000;
  if (where == "TRUE") {
    return "null";
  }
  Value::Array values;
  for (const auto& parameter : parameters.all()) {
    values.emplace_back(abbreviate(parameter.value, kLongestValueShown));
  }
  return fmt::format(R"({{"sql":{},"parameters":{}}})", to_json(abbreviate(where, kLongestShownFilter)),
                     to_json(Value(std::move(values))));
}

std::size_t TableScan::bytes() const {
  std::size_t total = sizeof(*this) + where.size();
  for (const auto& parameter : parameters.all()) {
    total += sizeof(parameter) + parameter.value.size();
  }
  return total;
}

std::shared_ptr<const Prepared> TableDialect::prepare(const ScanSpec& spec) const {
  auto scan = std::make_shared<TableScan>();
  std::vector<Predicate> leftover;
  scan->relation = relation_;
  scan->where = translate(spec.filter, *relation_, scan->parameters, leftover);
  scan->leftover = Predicate(Connective::And, std::move(leftover));
  scan->max_nearest = max_results_;
  scan->needs_unique_ids = spec.needs_unique_ids;
  if (const ValueSet ids = spec.filter.implied_values(Column::id());
      ids.is_finite() && scan->leftover.is_true()) {
    scan->filtering = Prepared::Filtering::ByIds;
    scan->ids = ids.size();
    scan->is_one_key = ids.size() == 1 && relation_->has_unique_ids && spec.filter.leaf() != nullptr;
  } else if (scan->where != "TRUE") {
    scan->filtering = Prepared::Filtering::WhileSearching;
  }
  if (!scan->leftover.is_true()) {
    return scan;
  }
  if (!spec.order.empty() && spec.limit <= max_results_ && can_order(*relation_, spec.order)) {
    scan->ordered = true;
    scan->order = spec.order;
    scan->limit = spec.limit;
  }
  if (spec.partial != nullptr && can_group(*relation_, *spec.partial)) {
    scan->grouping = spec.partial;
  }
  return scan;
}

std::optional<std::string> TableDialect::refusal_to_store(const Row& row, const Row* updated) const {
  return why_unstorable(*relation_, row, updated);
}

}  // namespace csqld::postgres
