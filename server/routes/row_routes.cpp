#include <fmt/core.h>

#include "parser/values/value_text.hpp"
#include "router/backends/row_lines.hpp"
#include "router/io/json_reader.hpp"
#include "router/io/workers.hpp"
#include "server/routes/errors.hpp"
#include "server/routes/request_context.hpp"

namespace csqld {
namespace {

std::string table_in(std::string_view path) {
  constexpr std::string_view kBefore = "/v1/tables/";
  constexpr std::string_view kAfter = "/rows";
  return percent_decode(path.substr(kBefore.size(), path.size() - kBefore.size() - kAfter.size()));
}

Value ids_to_delete(std::string_view body, bool takes_integers) {
  try {
    const JsonDocument document(body);
    if (object_of(document.root(), "it").size() != 1) {
      throw MalformedJson("it must have one field");
    }
    Value::Array ids;
    for (const JsonElement id : array_of(member(document.root(), "ids"), "\"ids\"")) {
      if (takes_integers && id.is_int64()) {
        ids.push_back(to_value(id));
        continue;
      }
      const std::string_view text = text_of(id, "an id");
      const auto integer = takes_integers ? integer_spelt(text) : std::nullopt;
      ids.push_back(integer ? Value(*integer) : Value(text));
    }
    return Value(std::move(ids));
  } catch (const MalformedJson& error) {
    throw Error(ErrorCode::InvalidRequest,
                fmt::format(R"(the body must be {{"ids": [...]}}: {})", error.what()));
  }
}

struct AffectedRows final : ResultSink {
  void start(std::vector<std::string> /*columns*/) override {}
  bool can_start_again() const override { return true; }
  Task<> write(ValueRows& rows) override {
    count = rows.front().front().integer();
    co_return;
  }

  std::int64_t count = 0;
};

}  // namespace

Task<> post_rows(const RequestContext& context) {
  context.require_not_draining();
  Exchange& exchange = context.exchange;
  const std::string table = table_in(exchange.path());
  const std::string& lines = exchange.request().body;
  const Budget budget{context.began + context.snapshot.settings().limits.timeout, exchange.client_gone(),
                      &exchange.memory()};
  std::size_t written = 0;
  std::optional<RowError> bad_row;
  try {
    written = co_await context.daemon.engine.write(table, lines, context.access, budget);
  } catch (const RowError& error) {
    bad_row = error;
  }
  if (bad_row) {
    co_await send_error(exchange, bad_row->code(), error_json(*bad_row, lines));
    co_return;
  }
  context.daemon.metrics.note_rows_written(written);
  co_await context.send_json(fmt::format(R"({{"written":{}}})", written));
}

Task<> delete_rows(const RequestContext& context) {
  QueryRequest request;
  request.sql =
      fmt::format("DELETE FROM {} WHERE id IN :ids", in_backticks(table_in(context.exchange.path())));
  request.may_ask_all = true;
  const auto table = context.snapshot.catalog->find(table_in(context.exchange.path()));
  const std::function<void()> read = [&] {
    request.parameters["ids"] =
        ids_to_delete(context.exchange.request().body, table && table->has_integer_ids());
  };
  co_await offload(read);
  AffectedRows deleted;
  co_await context.run(request, deleted);
  co_await context.send_json(fmt::format(R"({{"deleted":{}}})", deleted.count));
}

}  // namespace csqld
