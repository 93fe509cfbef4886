#include "router/statements/row_source.hpp"

namespace csqld {
namespace {

class ConsumerSink final : public ResultSink {
 public:
  explicit ConsumerSink(const RowSource::Consumer& consumer) : consumer_(consumer) {}

  void start(std::vector<std::string> /*columns*/) override {
    if (std::exchange(has_given_, false)) {
      consumer_.restart();
    }
  }
  bool can_start_again() const override { return !has_given_ || consumer_.restart; }
  Task<> write(ValueRows& rows) override {
    has_given_ = has_given_ || !rows.empty();
    return consumer_.take(rows);
  }

 private:
  const RowSource::Consumer& consumer_;
  bool has_given_ = false;
};

}  // namespace

RowSource::RowSource(StatementContext& context, const RunQuery& run_query, syntax::Select select,
                     Purpose purpose, std::vector<Column> assigned)
    : context_(context),
      run_query_(run_query),
      request_(context.request),
      statement_{.select = std::move(select)},
      purpose_(purpose),
      assigned_(std::move(assigned)) {
  // Rows that a failed collection held would be passed over in silence.
  request_.allow_partial = false;
  request_.profile = false;
}

Task<QueryOutcome> RowSource::run(const Budget& budget, const Consumer& consumer,
                                  std::optional<Description> above, BoundQuery* only_bind) {
  ConsumerSink sink(consumer);
  StatementContext inner{
      context_.directory, context_.journal, request_, statement_, context_.access, budget, sink, {},
      std::move(above),   context_.now,     purpose_, assigned_,  only_bind};
  co_await run_query_(inner);
  co_return std::move(inner.outcome);
}

Task<> RowSource::bind(const Budget& budget) {
  const Consumer none;
  co_await run(budget, none, std::nullopt, &bound_);
}

Task<> RowSource::read(const Budget& budget, const Consumer& consumer) {
  context_.outcome = co_await run(budget, consumer, std::nullopt, nullptr);
}

Task<> RowSource::explain(Description consumer) {
  statement_.type = context_.statement.type;
  const Consumer none;
  context_.outcome = co_await run(context_.budget, none, consumer, nullptr);
}

}  // namespace csqld
