// Any text is either refused with an Error or planned, and its plan never contradicts a row.
#include <cstdlib>

#include "parser/base/error.hpp"
#include "planner/plan/explain.hpp"
#include "tests/support/catalogs.hpp"

namespace {

using csqld::Value;

csqld::Row fuzzed_row() {
  csqld::Row row;
  row.id = "a";
  row.document = "some text";
  row.collection = "a";
  row.metadata = csqld::Metadata({{"k", "x"}, {"n", 1}, {"y", 2.5}, {"tags", Value(Value::Array{"x", "y"})}});
  return row;
}

void evaluate_outputs(const csqld::Query& query, const csqld::Row& row) {
  for (const csqld::Output& output : query.outputs) {
    if (output.column && !output.column->reads(csqld::Column::Source::Computed)) {
      row.get(*output.column);
    }
  }
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const char* data, std::size_t size) {
  static const csqld::Row kRow = fuzzed_row();
  static const csqld::Catalog kCatalog = csqld::testing::make_catalog(
      R"({"sealed": "a", "routing": [{"type": "map", "key": "k", "values": {"x": ["a", "b"], "y": "c"}},
                                     {"type": "hash", "keys": ["id", "n"], "buckets": [["a", "b"], ["a", "c"]]},
                                     {"type": "range", "key": "y", "ranges": [{"collection": "a", "to": 5}, {"collection": "b", "from": "m"}]}]})",
      {{"a", {kRow}}}, R"({"max_predicates": 4, "max_list_values": 4})");
  static const csqld::Parameters kParameters = {{"s", "x"}, {"v", Value(Value::Array{1, 2.5})}};
  static csqld::PassRates rates;
  const csqld::PlanOptions options{.catalog = kCatalog, .pass_rates = rates, .explain_only = true};
  try {
    const csqld::syntax::Statement statement = csqld::parse_statement({data, size}, kParameters);
    const csqld::Query query = csqld::bind_select(statement.select, kCatalog, {});
    csqld::explain(csqld::plan_query(std::make_shared<const csqld::Query>(query), false, options), options,
                   nullptr);
    if (query.table && query.subqueries.empty() && query.prerequisites.empty()) {
      const csqld::Route route = csqld::plan_route(query, query.predicate, {});
      const bool found = !route.targets.empty() && route.targets.front().position == 0 &&
                         route.targets.front().residual.accepts(kRow);
      if (found != query.predicate.accepts(kRow)) {
        std::abort();
      }
      evaluate_outputs(query, kRow);
    }
  } catch (const csqld::Error&) {
    return 0;
  }
  return 0;
}
