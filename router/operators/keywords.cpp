// Ranks rows by BM25. Words are weighed over the whole table, so every collection has its say: by its index,
// or else by its documents, which the first input gives.

#include "config/statistics/index/bm25.hpp"
#include "parser/base/checkpoint.hpp"
#include "planner/plan/scans.hpp"
#include "router/operators/indexed/index_cursor.hpp"
#include "router/operators/indexed/index_parts.hpp"
#include "router/operators/key_quota.hpp"

namespace csqld {
namespace {

class KeywordRanker {
 public:
  KeywordRanker(plan::Keywords& op, Plan& node, RunContext context)
      : op_(op),
        node_(node),
        select_(*node.select),
        search_(node.query().search.value()),
        sought_(*search_.keywords),
        context_(context),
        counter_(sought_),
        quota_(search_.limit_by),
        charge_(context.execution.memory(),
                "the rows that have its words; use rarer words, or seal the table") {
    context_.screen = nullptr;
    screen_ = context.screen;
    std::vector<Plan*> scans;
    for (Plan& child : node.children) {
      if (std::holds_alternative<plan::Scan>(child.op)) {
        scans.push_back(&child);
      }
    }
    parts_ = parts_of(scans);
  }

  Task<> run(const Sink& sink) {
    constexpr std::size_t kMostFetched = 4'000;
    co_await count_in_documents();
    co_await count_in_indexes();
    const std::function<void()> score_all = [&] { score(); };
    co_await context_.execution.compute(
        std::chrono::nanoseconds(5 * charge_.bytes()) + std::chrono::microseconds(20 * parts_.size()),
        score_all);
    Rows winners;
    for (std::size_t batch = search_.depth(); winners.size() < search_.depth() && !matches_.empty();
         batch = std::min(kMostFetched, 4 * batch)) {
      Rows rows;
      const std::function<void()> pick = [&] { rows = take_best(batch); };
      co_await context_.execution.compute(
          std::chrono::microseconds(search_.limit_by ? matches_.size() : batch), pick);
      co_await complete(rows);
      if (screen_ != nullptr) {
        co_await (*screen_)(rows);
      }
      const std::function<void()> admit = [&] {
        std::erase_if(rows, [&](const Row& row) { return !quota_.admit(row); });
      };
      co_await context_.execution.compute(time_to_evaluate(quota_.weight(), bytes_of(rows)), admit);
      charge_.add(bytes_of(rows));
      append(winners, rows);
    }
    winners.resize(std::min(winners.size(), search_.depth()));
    co_await emit(winners, charge_, sink);
  }

 private:
  struct Scored {
    double score = 0;
    const ScannedPart* part = nullptr;  // null for a row that was read
    std::size_t number = 0;
  };

  // Rows that may move are kept whole, as they might not be found again.
  bool keeps_rows() const { return select_.stability.needs_every_row(); }

  void count_in(Rows& rows) {
    for (Row& row : rows) {
      const bool passes = select_.route.predicate.accepts(row);
      const auto number = passes ? std::optional(static_cast<std::uint32_t>(read_.size())) : std::nullopt;
      if (row.document.is_string() && counter_.add(row.document.string(), number) && passes) {
        read_.push_back(keeps_rows() ? std::move(row)
                                     : Row{.id = std::move(row.id), .collection = row.collection});
        charge_.add(read_.back().bytes());
      }
    }
  }

  Task<> count_in_documents() {
    MemoryCharge uses(context_.execution.memory(), "the rows that have its words");
    const Sink count = [&](Rows& rows) -> Task<bool> {
      const std::size_t bytes = bytes_of(rows);
      const std::function<void()> work = [&] { count_in(rows); };
      co_await context_.execution.compute(
          std::chrono::nanoseconds(30 * bytes) + select_.route.predicate.time_to_test(rows.size(), bytes),
          work);
      uses.set(counter_.uses().bytes());
      co_return true;
    };
    co_await run_plan(node_.input(), context_, count);
    charge_.add(uses.bytes());
  }

  Task<> count_in_indexes() {
    const Predicate visible = select_.query->token_filter.value_or(Predicate());
    in_parts_.assign(parts_.size(), TermUses(sought_));
    std::chrono::nanoseconds estimate{};
    for (const ScannedPart& part : parts_) {
      estimate +=
          time_to_filter(visible && part.scan->indexed.value().filter, part.segment()) +
          std::chrono::nanoseconds(5 * part.segment().size() * (1 + sought_.terms.size())) +
          (part.segment().words().is_ready_for(sought_.language) ? Clock::duration()
                                                                 : Clock::duration(2 * kLongestOnLoop));
    }
    std::mutex charging;
    const std::function<void(std::size_t, std::size_t)> count = [&](std::size_t /*thread*/, std::size_t at) {
      const ScannedPart& part = parts_[at];
      in_parts_[at] = TermUses(sought_, part.segment().words(), part.rows_that_pass(visible),
                               part.rows_that_pass(part.scan->indexed.value().filter));
      const std::scoped_lock lock(charging);
      charge_.add(in_parts_[at].bytes());
    };
    co_await for_each_part(context_.execution, parts_.size(), estimate, count);
  }

  void score() {
    std::vector<const TermUses*> all = {&counter_.uses()};
    std::ranges::transform(in_parts_, std::back_inserter(all), [](const TermUses& uses) { return &uses; });
    const Bm25 bm25(sought_, all);
    const auto add = [&](const TermUses& uses, const ScannedPart* part, std::size_t count) {
      const std::vector<double> scores = bm25.scores(uses, count);
      for (std::size_t number = 0; number < count; ++number) {
        if (scores[number] > 0) {
          matches_.push_back({scores[number], part, number});
        }
      }
    };
    add(counter_.uses(), nullptr, read_.size());
    for (std::size_t at = 0; at < parts_.size(); ++at) {
      add(in_parts_[at], &parts_[at], parts_[at].segment().size());
    }
    charge_.add(matches_.capacity() * sizeof(Scored));
    std::ranges::make_heap(matches_, std::bind_front(&KeywordRanker::ranks_after, this));
  }

  std::pair<std::string_view, std::string_view> identity_of(const Scored& match) const {
    if (match.part != nullptr) {
      return {match.part->segment().id(match.number), match.part->collection()};
    }
    return {read_[match.number].id, read_[match.number].collection};
  }

  bool ranks_after(const Scored& a, const Scored& b) const {
    return a.score != b.score ? a.score < b.score : identity_of(b) < identity_of(a);
  }

  Rows take_best(std::size_t count) {
    Rows rows;
    while (rows.size() < count && !matches_.empty()) {
      checkpoint();
      std::ranges::pop_heap(matches_, std::bind_front(&KeywordRanker::ranks_after, this));
      const auto [score, part, number] = matches_.back();
      matches_.pop_back();
      const auto keyed =
          part != nullptr && search_.limit_by ? part->row_for(search_.limit_by->key, number) : std::nullopt;
      if (keyed && quota_.is_full(*keyed)) {
        continue;
      }
      rows.push_back(part != nullptr
                         ? part->segment().row(number, part->scan->indexed.value().keys, part->collection())
                         : std::move(read_[number]));
      rows.back().computed = {score};
      if (part != nullptr ? part->scan->indexed.value().fetches : !keeps_rows() && op_.fields.any()) {
        unread_.push_back(rows.size() - 1);
      }
    }
    return rows;
  }

  // A row that has changed since it was ranked is tested as it is now, but keeps its score.
  Task<> complete(Rows& rows) {
    if (unread_.empty()) {
      co_return;
    }
    Rows wanted;
    std::map<std::pair<std::string_view, std::string>, Value> scores;
    for (const std::size_t at : std::exchange(unread_, {})) {
      scores[{rows[at].collection, rows[at].id}] = std::exchange(rows[at].computed, {}).front();
      wanted.push_back(std::move(rows[at]));
    }
    std::erase_if(rows, [](const Row& row) { return row.computed.empty(); });
    MemoryCharge charge(context_.execution.memory(), "the rows that it fetches");
    Plan& lookup = node_.children.emplace_back(plan_lookup(node_.select, wanted, op_.fields));
    Rows fetched = co_await collect(lookup, context_, charge);
    for (Row& row : fetched) {
      row.computed = {scores.at({row.collection, row.id})};
    }
    append(rows, fetched);
    std::ranges::sort(rows, [](const Row& a, const Row& b) {
      return std::tie(b.computed, a.id, a.collection) < std::tie(a.computed, b.id, b.collection);
    });
  }

  plan::Keywords& op_;
  Plan& node_;
  const Select& select_;
  const Search& search_;
  const KeywordTerms& sought_;
  RunContext context_;
  const Screen* screen_ = nullptr;
  std::vector<ScannedPart> parts_;
  std::vector<TermUses> in_parts_;
  TermCounter counter_;
  Rows read_;                        // those that pass and have a word, by the counter's numbers
  std::vector<Scored> matches_;      // a heap
  std::vector<std::size_t> unread_;  // the rows of a batch that lack fields
  KeyQuota quota_;
  MemoryCharge charge_;
};

}  // namespace

Task<> run_operator(plan::Keywords& op, Plan& node, RunContext context, const Sink& sink) {
  if (!node.children.empty()) {
    KeywordRanker ranker(op, node, context);
    co_await ranker.run(sink);
  }
}

}  // namespace csqld
