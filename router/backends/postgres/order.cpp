#include "router/backends/postgres/order.hpp"

#include <fmt/format.h>

namespace csqld::postgres {
namespace {

// It is the same for every row of a table.
bool is_collection(const SortKey& key) {
  return key.column.source == Column::Source::Collection;
}

Operand operand_of_key(const Relation& relation, const SortKey& key, Parameters& parameters) {
  return is_collection(key) ? Operand() : relation.operand_for(key.column, parameters).value();
}

// Expressions that together put the operand in our order. All are NULL where it is absent.
std::vector<std::string> terms_of(const Operand& operand, bool is_present) {
  const std::string& sql = operand.sql;
  switch (operand.type) {
    case Operand::Type::Text:
      return {operand.in_byte_order()};
    case Operand::Type::Json:
      return {fmt::format("CASE jsonb_typeof({0}) WHEN 'boolean' THEN {0}::bool::int WHEN 'number' THEN 2 "
                          "WHEN 'string' THEN 3 WHEN 'array' THEN 4 WHEN 'object' THEN 4 END",
                          sql),
              operand.json_numbers("float8"), operand.json_strings()};
    case Operand::Type::Decimal:
      return {operand.as_read()};
    default:
      return {is_present ? sql : operand.or_null()};
  }
}

// No index has our order of numerics that round alike, but one can find where the first rows end.
std::string may_be_first(const TableScan& scan, const Operand& operand, const std::string& limit) {
  if (operand.type != Operand::Type::Decimal) {
    return operand.is_present();
  }
  const bool descending = scan.order.front().descending;
  const std::string_view end = descending ? ">= (SELECT min(x - abs(x) * 1e-15) - 1e-323"
                                          : "<= (SELECT max(x + abs(x) * 1e-15) + 1e-323";
  return fmt::format("{0} AND {1} {2} FROM (SELECT {1} x{3} AND {0} ORDER BY 1{4} LIMIT {5}) firsts)",
                     operand.is_present(), operand.sql, end, scan.source(), descending ? " DESC" : "", limit);
}

}  // namespace

bool has_our_order(const Relation& relation, const Column& column) {
  Parameters unused;
  const auto operand = relation.operand_for(column, unused);
  return operand && (operand->type == Operand::Type::Timestamp) == is_ordered_by_time(column.type);
}

bool can_order(const Relation& relation, const std::vector<SortKey>& order) {
  return std::ranges::all_of(
      order, [&](const SortKey& key) { return is_collection(key) || has_our_order(relation, key.column); });
}

std::vector<bool> parts_of_order(const TableScan& scan) {
  Parameters unused;
  const SortKey& key = scan.order.front();
  const Operand operand = operand_of_key(*scan.relation, key, unused);
  if (!operand.is_nullable && operand.or_null() == operand.sql) {
    return {true};
  }
  return {!key.nulls_first, key.nulls_first};
}

std::string first_rows(const TableScan& scan, bool have_key, std::size_t limit, Parameters& parameters) {
  const std::string count = parameters.count(limit);
  std::string condition;
  std::vector<std::string> terms;
  std::vector<SortKey> keys = scan.order;
  if (has_our_order(*scan.relation, Column::id())) {
    // An absent id is held as the least.
    keys.push_back({Column::id(), false, true});
  }
  for (const SortKey& key : keys) {
    const Operand operand = operand_of_key(*scan.relation, key, parameters);
    const bool is_first = &key == keys.data();
    if (is_first && !have_key) {
      condition = operand.is_absent();
      terms.emplace_back("NULL::text");
      continue;
    }
    if (is_first) {
      condition = may_be_first(scan, operand, count);
    }
    const bool may_be_null = !is_first && (operand.is_nullable || operand.or_null() != operand.sql);
    const char* nulls = key.nulls_first ? " NULLS FIRST" : " NULLS LAST";
    for (const std::string& term : terms_of(operand, is_first)) {
      terms.push_back(term + (key.descending ? " DESC" : "") + (may_be_null ? nulls : ""));
    }
  }
  return fmt::format("{} AND {} ORDER BY {} FETCH FIRST ({}) ROWS WITH TIES", scan.source(), condition,
                     fmt::join(terms, ", "), count);
}

std::string comes_after(std::span<const Operand> key, std::span<const std::string> values,
                        Parameters& parameters) {
  const Operand& first = key.front();
  // A comparison of rows has one operator for all of their parts.
  if (!std::ranges::all_of(key, [&](const Operand& part) { return part.operators == first.operators; })) {
    const std::string value = parameters.add(values.front());
    const std::string rest = comes_after(key.subspan(1), values.subspan(1), parameters);
    return fmt::format("{0} {1} {3} AND ({0} {2} {3} OR {4})", first.sql, first.own(">="), first.own(">"),
                       value, rest);
  }
  std::vector<std::string> parts;
  std::vector<std::string> bounds;
  for (std::size_t at = 0; at < key.size(); ++at) {
    parts.push_back(key[at].sql);
    bounds.push_back(parameters.add(values[at]));
  }
  return fmt::format("({}) {} ({})", fmt::join(parts, ", "), first.own(">"), fmt::join(bounds, ", "));
}

bool is_surely_ordered(const TableScan& scan, const Row& row) {
  return std::ranges::all_of(scan.order, [&](const SortKey& key) {
    if (key.column.source != Column::Source::Key) {
      return true;
    }
    const Value& value = row.metadata[key.column.name];
    const auto own = scan.relation->keys.find(key.column.name);
    const auto type = own == scan.relation->keys.end() ? Operand::Type::Json
                                                       : scan.relation->attributes[own->second].operand.type;
    if (value.is_number()) {
      return type == Operand::Type::Integer || type == Operand::Type::Float ||
             std::abs(value.number()) < kLargestSafeNumber;
    }
    return (value.is_scalar() && !Operand{type}.stands_for_many(value)) || value.is_absent();
  });
}

}  // namespace csqld::postgres
