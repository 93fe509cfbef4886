#include "parser/base/checkpoint.hpp"
#include "router/operators/accumulator.hpp"
#include "router/operators/operator.hpp"

namespace csqld {
namespace {

// Groups rows as they come, in memory that follows the number of groups.
class Aggregator {
 public:
  Aggregator(const plan::Aggregate& op, MemoryAccount* memory)
      : grouping_(*op.grouping), merges_(op.merges), memory_(memory), charge_(memory, "its groups") {
    if (grouping_.keys.empty()) {
      group_of({});
    }
  }
  Aggregator(const Aggregator&) = delete;
  Aggregator& operator=(const Aggregator&) = delete;
  ~Aggregator() { release(groups_, charge_); }

  std::chrono::nanoseconds time_for(std::size_t rows) const {
    constexpr std::chrono::nanoseconds kPerValue{150};
    return kPerValue * rows * (1 + grouping_.keys.size() + grouping_.aggregates.size());
  }

  void add(const Rows& rows) {
    constexpr std::size_t kLargeKeys = std::size_t{1} << 20U;
    MemoryCharge computed_keys(memory_, "its groups");
    const Value any_row = true;
    std::vector<Value> keys(grouping_.keys.size());
    Value scratch;
    for (const Row& row : rows) {
      checkpoint();
      std::size_t bytes = 0;
      const bool is_partial = merges_ && !row.computed.empty();
      for (std::size_t i = 0; i < keys.size(); ++i) {
        keys[i] = is_partial ? row.computed[i] : row.at(grouping_.keys[i], scratch);
        bytes += keys[i].bytes();
        computed_keys.set(grouping_.keys[i].expression && bytes > kLargeKeys ? bytes : 0);
      }
      Group& group = group_of(keys);
      group.distance = std::min(group.distance, row.distance);
      for (std::size_t i = 0; i < group.accumulators.size(); ++i) {
        const Aggregate& aggregate = grouping_.aggregates[i];
        Accumulator& accumulator = group.accumulators[i];
        const std::size_t grown =
            is_partial ? accumulator.add_share(aggregate, row.computed[keys.size() + i])
                       : accumulator.add(aggregate,
                                         aggregate.argument ? row.at(*aggregate.argument, scratch) : any_row);
        if (grown > 0) {
          group.bytes += grown;
          charge_.add(grown);
        }
      }
    }
  }

  std::size_t size() const { return groups_.size(); }

  // Of so many groups, a row for each that passes HAVING, with the least distance of its rows.
  Rows take(std::size_t count) {
    Rows rows;
    for (; count > 0; --count) {
      checkpoint();
      auto group = groups_.extract(groups_.begin());
      Row row{.distance = std::move(group.mapped().distance), .computed = std::move(group.key())};
      for (std::size_t i = 0; i < grouping_.aggregates.size(); ++i) {
        row.computed.push_back(group.mapped().accumulators[i].result(grouping_.aggregates[i]));
      }
      charge_.set(charge_.bytes() - group.mapped().bytes);
      if (grouping_.having.accepts(row)) {
        rows.push_back(std::move(row));
      }
    }
    return rows;
  }

  std::size_t bytes() const { return charge_.bytes(); }

 private:
  struct Group {
    std::vector<Accumulator> accumulators;
    Value distance;
    std::size_t bytes = 0;
  };
  struct KeysHash {
    std::size_t operator()(const std::vector<Value>& keys) const {
      std::uint64_t hash = 0;
      for (const Value& key : keys) {
        hash = mix_hashes(hash, key.hash());
      }
      return hash;
    }
  };

  Group& group_of(const std::vector<Value>& keys) {
    const auto [entry, first] = groups_.try_emplace(keys);
    Group& group = entry->second;
    if (first) {
      group.accumulators.resize(grouping_.aggregates.size());
      group.bytes = sizeof(Row) + (grouping_.aggregates.size() * sizeof(Accumulator));
      for (const Value& key : keys) {
        group.bytes += key.bytes();
      }
      charge_.add(group.bytes);
    }
    return group;
  }

  const Grouping& grouping_;
  bool merges_;
  MemoryAccount* memory_;
  std::unordered_map<std::vector<Value>, Group, KeysHash> groups_;
  MemoryCharge charge_;
};

}  // namespace

Task<> run_operator(plan::Aggregate& op, Plan& node, RunContext context, const Sink& sink) {
  constexpr std::size_t kGroupsPerBatch = 1'000;
  // Copying and hashing long values takes time too.
  constexpr std::size_t kBytesPerNanosecond = 2;
  Execution& execution = context.execution;
  Aggregator aggregator(op, execution.memory());
  const std::size_t columns = op.grouping->keys.size() + op.grouping->aggregates.size();
  std::size_t weight = weight_of(op.grouping->keys);
  for (const Aggregate& aggregate : op.grouping->aggregates) {
    weight += aggregate.argument ? aggregate.argument->weight() : 0;
  }
  const Sink add = [&](Rows& rows) -> Task<bool> {
    const std::function<void()> work = [&] { aggregator.add(rows); };
    const std::size_t bytes = bytes_of(rows);
    const std::chrono::nanoseconds copying(bytes * columns / kBytesPerNanosecond);
    co_await execution.compute(aggregator.time_for(rows.size()) + copying + time_to_evaluate(weight, bytes),
                               work);
    co_return true;
  };
  co_await run_plan(node.input(), context, add);

  for (bool wants_more = true; wants_more && aggregator.size() > 0;) {
    const std::size_t count = std::min(kGroupsPerBatch, aggregator.size());
    // The groups' bytes may all be in these few.
    const auto estimate = aggregator.time_for(count) +
                          op.grouping->having.time_to_test(count, aggregator.bytes()) +
                          std::chrono::nanoseconds(aggregator.bytes() / kBytesPerNanosecond);
    Rows rows;
    const std::function<void()> take = [&] { rows = aggregator.take(count); };
    co_await execution.compute(estimate, take);
    wants_more = co_await sink(rows);
  }
}

}  // namespace csqld
