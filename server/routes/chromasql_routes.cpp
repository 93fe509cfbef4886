// The routes of chromasql-server, for its clients. Errors take its shape too: {"detail": ...}.
#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "config/settings/json_node.hpp"
#include "parser/values/value_text.hpp"
#include "router/io/json_reader.hpp"
#include "router/io/workers.hpp"
#include "server/output/format.hpp"
#include "server/routes/errors.hpp"
#include "server/routes/request_context.hpp"

namespace csqld {
namespace {

// Counts every row, and keeps the first few.
class FirstRowsSink final : public ResultSink {
 public:
  FirstRowsSink(std::size_t kept, const RequestContext& context)
      : kept_(kept),
        limits_(context.snapshot.settings().limits),
        charge_(&context.exchange.memory(), "its result", MemoryCharge::Use::Buffer) {}

  void start(std::vector<std::string> columns) override {
    writer_ = RowObjectWriter(columns);
    rows_.clear();
    total_ = bytes_ = 0;
    charge_.set(0);
  }
  bool can_start_again() const override { return true; }

  Task<> write(ValueRows& rows) override {
    total_ += rows.size();
    for (auto row = rows.begin(); row != rows.end() && rows_.size() < kept_; ++row) {
      bytes_ += Value(Value::Array(*row)).bytes();
      rows_.push_back(std::move(*row));
    }
    if (bytes_ > limits_.max_query_bytes) {
      throw Error(ErrorCode::LimitExceeded,
                  "the result needs too much memory (limits.max_query_bytes); lower the limit");
    }
    // As values, as their JSON, and in the answer.
    charge_.set(3 * bytes_);
    co_return;
  }

  bool is_large() const { return bytes_ > (std::size_t{1} << 20U); }
  std::size_t total() const { return total_; }
  const ValueRows& rows() const { return rows_; }

  std::string rows_json() const {
    std::string out;
    for (const std::vector<Value>& row : rows_) {
      out += out.empty() ? "" : ",";
      writer_.append(out, row);
    }
    return out;
  }

 private:
  std::size_t kept_;
  const Limits& limits_;
  RowObjectWriter writer_;
  ValueRows rows_;
  std::size_t total_ = 0;
  std::size_t bytes_ = 0;
  MemoryCharge charge_;
};

// Returns the limit. If it throws, `field` is the one at fault.
std::size_t read_execute_request(Exchange& exchange, QueryRequest& request, std::string_view& field) {
  constexpr std::int64_t kLargestLimit = 10'000;
  field = R"("query","collection")";
  request.table = exchange.parameter("collection");
  if (!request.table) {
    throw MalformedJson("the query string needs collection=TABLE");
  }
  field = R"("body","query")";
  const JsonDocument document(exchange.request().body);
  request.sql = text_of(member(document.root(), "query"), "query");
  field = R"("body","limit")";
  const auto given = find_member(document.root(), "limit");
  const Value limit = given ? to_value(*given).canonical() : Value(500);
  if (!limit.is_integer() || limit.integer() < 1 || limit.integer() > kLargestLimit) {
    throw MalformedJson(fmt::format("limit must be a whole number from 1 to {}", kLargestLimit));
  }
  return static_cast<std::size_t>(limit.integer());
}

Task<ValueRows> rows_of(const RequestContext& context, std::string sql) {
  const Limits& limits = context.snapshot.settings().limits;
  FirstRowsSink sink(limits.max_result_rows, context);
  QueryRequest request;
  request.sql = std::move(sql);
  request.may_ask_all = true;
  co_await context.run(request, sink);
  co_return sink.rows();
}

Task<OrderedJson> models_of(const RequestContext& context, const Table& table, const RoutingRule& rule) {
  std::map<Value, std::int64_t> counts;
  if (!context.access.filter) {
    for (const Value& value : rule.known_values.points()) {
      counts[value] = 0;
    }
    for (const auto& [model, rows] : rule.declared_rows) {
      counts[model] = rows;
    }
  }
  if (context.access.filter || rule.declared_rows.empty()) {
    const ValueRows groups =
        co_await rows_of(context, fmt::format("SELECT {0}, COUNT(*) FROM {1} GROUP BY {0}",
                                              rule.keys.front().to_sql(), to_sql(table.name())));
    for (const std::vector<Value>& group : groups) {
      if (group.front().is_scalar()) {
        counts[group.front()] = group.back().integer();
      }
    }
  }
  OrderedJson models = OrderedJson::array();
  for (const auto& [model, rows] : counts) {
    models.push_back(
        {{"model_name", model.is_string() ? model.string() : to_json(model)}, {"total_documents", rows}});
  }
  co_return models;
}

Task<OrderedJson> index_of_table(const RequestContext& context, const Table& table) {
  const auto& rules = table.settings->layout.rules;
  const auto rule = std::ranges::find(rules, RoutingRule::Type::Map, &RoutingRule::type);
  const std::string& embedder = table.settings->embedder;
  const ValueRows total = co_await rows_of(context, "SELECT COUNT(*) FROM " + to_sql(table.name()));
  OrderedJson models = OrderedJson::array();
  std::string field;
  if (rule != rules.end()) {
    models = co_await models_of(context, table, *rule);
    field = rule->keys.front() == Column::id() ? "id" : rule->keys.front().name;
  }
  OrderedJson index = {
      {"collection_name", table.name()},
      {"display_name", table.name()},
      {"discriminator_field", field},
      {"embedding_model", embedder.empty() ? "" : context.snapshot.settings().embedders.at(embedder).model},
      {"total_documents", total.front().front().integer()},
      {"models", std::move(models)},
      {"model_registry", OrderedJson::array()},
      {"system_fields", OrderedJson::array()}};
  co_return index;
}

}  // namespace

Task<> post_chromasql_execute(const RequestContext& context) {
  QueryRequest request;
  std::size_t limit = 0;
  std::string invalid;
  std::string_view field;
  try {
    limit = read_execute_request(context.exchange, request, field);
  } catch (const MalformedJson& error) {
    invalid = fmt::format(R"({{"detail":[{{"loc":[{}],"msg":{},"type":"value_error"}}]}})", field,
                          to_json(error.what()));
  }
  if (!invalid.empty()) {
    co_await send_error(context.exchange, ErrorCode::InvalidRequest, std::move(invalid), 422);
    co_return;
  }
  FirstRowsSink sink(limit, context);
  QueryOutcome outcome;
  try {
    outcome = co_await context.run(request, sink);
  } catch (const Error& error) {
    if (!error.offset() || status_of(error.code()) != 400) {
      throw;
    }
    const Position place = locate(request.sql, error.offset().value_or(0));
    throw Error(error.code(), fmt::format("line {}, column {}: {}", place.line, place.column, error.what()));
  }
  const std::size_t total = outcome.has_rows ? sink.total() : 1;
  std::string answer;
  const std::function<void()> encode = [&] {
    answer = fmt::format(
        R"({{"query":{},"total_rows":{},"collections_queried":{},"rows":[{}],"rows_returned":{}}})",
        to_json(request.sql), total, outcome.collections_queried, outcome.plan.value_or(sink.rows_json()),
        std::min(total, limit));
  };
  const Budget unlimited;
  co_await offload_if(sink.is_large(), encode, unlimited);
  co_await context.send_json(std::move(answer));
}

Task<> get_chromasql_health(const RequestContext& context) {
  return context.send_json(R"({"status":"healthy","service":"chromasql"})");
}

Task<> get_chromasql_indices(const RequestContext& context) {
  OrderedJson indices = OrderedJson::array();
  for (const std::string& name : context.snapshot.catalog->table_names(context.access)) {
    const auto table = context.snapshot.catalog->find(name);
    OrderedJson index = co_await index_of_table(context, *table);
    indices.push_back(std::move(index));
  }
  co_await context.send_json(indices.dump(-1, ' ', false, OrderedJson::error_handler_t::replace));
}

}  // namespace csqld
