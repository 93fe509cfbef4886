#include "planner/pruning/pruner.hpp"

#include <fmt/core.h>

#include "parser/base/text.hpp"
#include "parser/values/predicate_text.hpp"
#include "planner/normalize/normalize.hpp"
#include "planner/pruning/verdict.hpp"

namespace csqld {

// Asks each source of knowledge in turn about the leaves, for one collection.
class Pruner::Refiner {
 public:
  Refiner(const Pruner& pruner, std::size_t collection, std::vector<std::string>* reasons)
      : pruner_(pruner),
        position_(collection),
        collection_(pruner.table_.collections[collection]),
        reasons_(reasons) {}

  Residual run() {
    const Statistics* proof = pruner_.knowledge_.statistics ? collection_.proof() : nullptr;
    if (proof != nullptr && proof->rows == 0) {
      if (reasons_ != nullptr) {
        reasons_->emplace_back("statistics: the collection is empty");
      }
      return {Predicate::constant(false)};
    }
    const Predicate& whole = pruner_.predicate_;
    const Predicate own = whole.map_leaves([&](const Predicate& leaf) { return refine(leaf, proof); });
    return {own.same_node(whole) ? own : normalize(own), widened_};
  }

 private:
  Predicate refine(const Predicate& leaf, const Statistics* proof) {
    Predicate own = by_column_type(leaf);
    // Hash rules know a leaf by its address, so they come before anything replaces it.
    for (const bool hashed : {true, false}) {
      for (std::size_t rule = 0; rule < pruner_.spreads_.size(); ++rule) {
        if (pruner_.spreads_[rule].has_value() == hashed) {
          own = by_rule(rule, own);
        }
      }
    }
    const KeyStatistics* key = proof != nullptr ? proof->of(leaf.leaf()->column) : nullptr;
    if (key == nullptr) {
      return own;
    }
    const Predicate proven =
        own.map_leaves([&](const Predicate& part) { return restrict_leaf(part, key->possible, key); });
    return noted([] { return "statistics"; }, own, proven);
  }

  Predicate by_column_type(const Predicate& leaf) {
    static const ValueSet kStringOrAbsent = ValueSet::of_kind(Kind::String) | ValueSet::of_kind(Kind::Absent);
    const Leaf& test = *leaf.leaf();
    const auto source = test.column.source;
    if (source == Column::Source::Collection && test.subquery() == nullptr) {
      return noted([] { return "its name"; }, leaf, Predicate::constant(test.accepts(collection_.name)));
    }
    if (source == Column::Source::Document ||
        (source == Column::Source::Id && collection_.info.id_kinds == only(Kind::String))) {
      const Verdict verdict =
          judge(test, source == Column::Source::Id ? ValueSet::of_kind(Kind::String) : kStringOrAbsent);
      return noted([] { return "the column holds only strings"; }, leaf, substitute(verdict, leaf));
    }
    return leaf;
  }

  Predicate by_rule(std::size_t rule, const Predicate& current) {
    const RuleIndex& index = pruner_.table_.rules[rule];
    const Promise* promise = index.promise(position_);
    const Leaf* leaf = current.leaf();
    const auto& spread = pruner_.spreads_[rule];
    if (promise == nullptr || leaf == nullptr || (!spread && leaf->column != index.rule().keys.front())) {
      return current;
    }
    const Predicate own =
        spread ? spread->restrict_leaf(current, *promise) : restrict_leaf(current, promise->values);
    if (own.same_node(current)) {
      return current;
    }
    if (widens(*leaf, own)) {
      if (!pruner_.knowledge_.rules_may_widen) {
        return current;
      }
      widened_ = true;
    }
    return noted([&] { return index.rule().describe(); }, current, own);
  }

  // Whether `after` may pass a row, misplaced, that `before` refuses.
  static bool widens(const Leaf& before, const Predicate& after) {
    if (const Match* match = before.match()) {
      return match->negated && !after.is_false();
    }
    return !after.implied_values(before.column).within(before.envelope());
  }

  template <class Source>
  Predicate noted(Source source, const Predicate& before, const Predicate& after) {
    constexpr std::size_t kMostReasons = 8;
    if (reasons_ != nullptr && reasons_->size() < kMostReasons && !after.same_node(before)) {
      std::string outcome = "narrows to " + abbreviate(to_sql(after), 200);
      if (after.leaf_count() == 0) {
        outcome = after.is_true() ? "is always true" : "is never true";
      }
      reasons_->push_back(fmt::format("{}: {} {}", source(), abbreviate(to_sql(before), 200), outcome));
    }
    return after;
  }

  const Pruner& pruner_;
  std::size_t position_;
  const Collection& collection_;
  std::vector<std::string>* reasons_;
  bool widened_ = false;
};

Pruner::Pruner(const Table& table, Predicate predicate, Knowledge knowledge)
    : table_(table),
      predicate_(std::move(predicate)),
      knowledge_(knowledge),
      spreads_(knowledge.rules ? table.rules.size() : 0) {
  for (std::size_t rule = 0; rule < spreads_.size(); ++rule) {
    if (table.rules[rule].rule().type == RoutingRule::Type::Hash) {
      spreads_[rule].emplace(table.rules[rule].rule(), predicate_);
    }
  }
}

CollectionSet Pruner::candidates_by_rule(std::size_t rule, const Leaf& leaf) const {
  const RuleIndex& index = table_.rules[rule];
  if (const auto& spread = spreads_[rule]) {
    const auto buckets = spread->buckets_for(leaf);
    return buckets ? index.holders_of_buckets(*buckets) : CollectionSet();
  }
  return leaf.column == index.rule().keys.front() ? index.holders_of_values(leaf.envelope())
                                                  : CollectionSet();
}

CollectionSet Pruner::candidates_for(const Predicate& predicate) const {
  CollectionSet candidates(table_.collections.size());
  if (!predicate.is(Connective::Or)) {
    candidates.set();
  }
  for (std::size_t rule = 0; rule < spreads_.size() && predicate.leaf() != nullptr; ++rule) {
    // A rule that has nothing to say gives a set of no size.
    if (const CollectionSet holders = candidates_by_rule(rule, *predicate.leaf()); !holders.empty()) {
      candidates &= holders;
    }
  }
  for (const Predicate& child : predicate.children()) {
    if (predicate.is(Connective::And)) {
      candidates &= candidates_for(child);
    } else {
      candidates |= candidates_for(child);
    }
  }
  return candidates;
}

Residual Pruner::residual(std::size_t collection, std::vector<std::string>* reasons) const {
  return Refiner(*this, collection, reasons).run();
}

}  // namespace csqld
