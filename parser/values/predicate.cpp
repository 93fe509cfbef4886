#include "parser/values/predicate.hpp"

#include <algorithm>
#include <mutex>
#include <optional>
#include <unordered_set>

namespace csqld {

struct Predicate::Node {
  std::optional<Leaf> leaf;
  Connective connective = Connective::And;
  std::vector<Predicate> children;
  // Kept so that comparing and weighing subtrees takes constant time.
  std::uint64_t hash = 0;
  std::size_t leaf_count = 0;
  Fields needs;
  bool has_subqueries = false;
  bool has_expressions = false;
  std::size_t pattern_weight = 0;

  struct Text {
    std::once_flag spelt;
    std::string text;
  };
  std::unique_ptr<Text> text;
};

namespace {

std::uint64_t hash_of_test(const Leaf& leaf) {
  if (const Match* match = leaf.match()) {
    return mix_hashes(match->pattern.operand().hash(),
                      (2 * static_cast<std::uint64_t>(match->pattern.op())) + (match->negated ? 1 : 0));
  }
  if (const SubqueryKeys* keys = leaf.subquery()) {
    return mix_hashes(keys->index, keys->negated ? 1 : 0);
  }
  return leaf.values()->hash();
}

}  // namespace

bool Leaf::accepts(const Value& value) const {
  if (const Match* found = match()) {
    if (column.expression) {
      require_brief_match(value, found->pattern.program_size());
    }
    return found->pattern.matches(value) != found->negated;
  }
  return std::get<ValueSet>(test).contains(value);
}

ValueSet Leaf::envelope() const {
  if (const ValueSet* set = values()) {
    return *set;
  }
  if (const SubqueryKeys* keys = subquery()) {
    return keys->negated ? ValueSet::everything() : ValueSet::of_kind(Kind::Absent).complement();
  }
  const auto& [pattern, negated] = std::get<Match>(test);
  if (pattern.op() == Pattern::Operator::Like) {
    const auto& pieces = pattern.pieces();
    ValueSet prefixed = ValueSet::with_prefix(pieces.front());
    const bool prefix_is_all = pieces.size() == 2 && pieces.back().empty();
    if (negated) {
      return prefix_is_all ? prefixed.complement() : ValueSet::everything();
    }
    return prefixed;
  }
  if (negated) {
    return ValueSet::everything();
  }
  return (pattern.tests_strings() ? ValueSet::of_kind(Kind::String) : ValueSet()) |
         (pattern.tests_elements() ? ValueSet::of_kind(Kind::Array) : ValueSet());
}

Leaf Leaf::negated() const {
  if (const Match* found = match()) {
    return {column, Match{found->pattern, !found->negated}};
  }
  if (const SubqueryKeys* keys = subquery()) {
    return {column, SubqueryKeys{keys->index, !keys->negated}};
  }
  return {column, values()->complement()};
}

Predicate::Predicate(Leaf leaf) {
  if (const ValueSet* values = leaf.values();
      values != nullptr && (values->empty() || values->is_everything())) {
    *this = constant(values->is_everything());
    return;
  }
  auto node = std::make_shared<Node>();
  node->hash = mix_hashes(leaf.column.hash(), hash_of_test(leaf));
  node->leaf_count = 1;
  node->needs = leaf.column.needs();
  node->has_subqueries = leaf.subquery() != nullptr;
  if (const Match* match = leaf.match()) {
    const Value& operand = match->pattern.operand();
    node->pattern_weight =
        1 + std::max(match->pattern.program_size(), operand.is_string() ? operand.string().size() : 0);
  }
  node->pattern_weight += leaf.column.weight();
  node->has_expressions = leaf.column.expression != nullptr;
  constexpr std::size_t kLongList = 100;
  if (leaf.values() != nullptr && leaf.values()->size() > kLongList) {
    node->text = std::make_unique<Node::Text>();
  }
  node->leaf = std::move(leaf);
  node_ = std::move(node);
}

Predicate::Predicate(Connective connective, std::vector<Predicate> children) {
  if (children.size() == 1) {
    node_ = std::move(children.front().node_);
    return;
  }
  std::vector<Predicate> flat;
  for (Predicate& child : children) {
    if (child.is(connective)) {
      flat.insert(flat.end(), child.children().begin(), child.children().end());
    } else if (child.leaf_count() == 0) {
      *this = child;
      return;
    } else {
      flat.push_back(std::move(child));
    }
  }
  if (flat.size() <= 1) {
    *this = flat.empty() ? constant(connective == Connective::And) : flat.front();
    return;
  }
  auto node = std::make_shared<Node>();
  for (const Predicate& child : flat) {
    node->hash += child.hash();
    node->leaf_count += child.leaf_count();
    node->needs = node->needs | child.needs();
    node->has_subqueries = node->has_subqueries || child.has_subqueries();
    node->has_expressions = node->has_expressions || child.has_expressions();
    node->pattern_weight += child.pattern_weight();
  }
  if (node->has_expressions) {
    // An expression can fail, and must not do so on a row that a token's filter would have hidden.
    std::ranges::stable_partition(flat, [](const Predicate& child) { return !child.has_expressions(); });
  }
  node->hash = mix_hashes(node->hash, static_cast<std::uint64_t>(connective));
  node->connective = connective;
  node->children = std::move(flat);
  node_ = std::move(node);
}

const Predicate& Predicate::constant(bool value) {
  static const Predicate kTrue(std::make_shared<const Node>(Node{{}, Connective::And, {}, 1, 0, {}}));
  static const Predicate kFalse(std::make_shared<const Node>(Node{{}, Connective::Or, {}, 0, 0, {}}));
  return value ? kTrue : kFalse;
}

Predicate Predicate::among(Column column, ValueSet values) {
  return Predicate(Leaf{std::move(column), std::move(values)});
}

Predicate Predicate::among_ids(std::span<const std::string> ids) {
  std::vector<Value> values(ids.size());
  std::ranges::transform(ids, values.begin(), id_value);
  return among(Column::id(), ValueSet::of(std::move(values)));
}

Predicate Predicate::among_ids_of(const Rows& rows) {
  std::vector<Value> ids;
  ids.reserve(rows.size());
  for (const Row& row : rows) {
    ids.push_back(id_value(row.id));
  }
  return among(Column::id(), ValueSet::of(std::move(ids)));
}

bool Predicate::has_subqueries() const {
  return node_->has_subqueries;
}

bool Predicate::has_expressions() const {
  return node_->has_expressions;
}

std::size_t Predicate::pattern_weight() const {
  return node_->pattern_weight;
}

std::chrono::nanoseconds Predicate::time_to_test(std::size_t rows, std::size_t bytes) const {
  constexpr std::size_t kPerLeaf = 100;
  constexpr std::size_t kPerStep = 4;
  return std::chrono::nanoseconds((kPerLeaf * rows * leaf_count()) + (kPerStep * bytes * pattern_weight()));
}

std::string Predicate::spelt_once(std::string (*spell)(const Leaf&)) const {
  if (!node_->text) {
    return spell(*leaf());
  }
  std::call_once(node_->text->spelt, [&] { node_->text->text = spell(*leaf()); });
  return node_->text->text;
}

const Leaf* Predicate::leaf() const {
  return node_->leaf ? &*node_->leaf : nullptr;
}
bool Predicate::is(Connective connective) const {
  return !node_->leaf && node_->connective == connective;
}
Connective Predicate::connective() const {
  return node_->connective;
}
std::span<const Predicate> Predicate::children() const {
  return node_->children;
}
Fields Predicate::needs() const {
  return node_->needs;
}
std::size_t Predicate::leaf_count() const {
  return node_->leaf_count;
}
std::uint64_t Predicate::hash() const {
  return node_->hash;
}

std::span<const Predicate> Predicate::terms(Connective connective) const {
  return is(connective) ? children() : std::span<const Predicate>(this, 1);
}

bool Predicate::accepts(const Row& row) const {
  if (const Leaf* test = leaf()) {
    Value scratch;
    return test->accepts(row.at(test->column, scratch));
  }
  const auto passes = [&](const Predicate& child) { return child.accepts(row); };
  return is(Connective::And) ? std::ranges::all_of(children(), passes)
                             : std::ranges::any_of(children(), passes);
}

Predicate Predicate::negated() const {
  if (const Leaf* test = leaf()) {
    return Predicate(test->negated());
  }
  std::vector<Predicate> opposites;
  for (const Predicate& child : children()) {
    opposites.push_back(child.negated());
  }
  return {dual(connective()), std::move(opposites)};
}

void Predicate::for_each_leaf(const std::function<void(const Leaf&)>& visit) const {
  if (const Leaf* test = leaf()) {
    visit(*test);
  }
  for (const Predicate& child : children()) {
    child.for_each_leaf(visit);
  }
}

Predicate Predicate::map_leaves(const std::function<Predicate(const Predicate&)>& replace) const {
  if (leaf() != nullptr) {
    return replace(*this);
  }
  std::vector<Predicate> mapped;
  mapped.reserve(children().size());
  bool changed = false;
  for (const Predicate& child : children()) {
    mapped.push_back(child.map_leaves(replace));
    changed = changed || !mapped.back().same_node(child);
  }
  return changed ? Predicate(connective(), std::move(mapped)) : *this;
}

ValueSet Predicate::implied_values(const Column& column) const {
  if (const Leaf* test = leaf()) {
    return test->column == column ? test->envelope() : ValueSet::everything();
  }
  std::vector<ValueSet> sets;
  for (const Predicate& child : children()) {
    ValueSet set = child.implied_values(column);
    if (!set.is_everything()) {
      sets.push_back(std::move(set));
    } else if (is(Connective::Or)) {
      return set;
    }
  }
  return is(Connective::And) ? ValueSet::intersect(sets) : ValueSet::unite(sets);
}

bool Predicate::operator==(const Predicate& other) const {
  if (same_node(other)) {
    return true;
  }
  if (hash() != other.hash() || node_->leaf != other.node_->leaf || connective() != other.connective() ||
      children().size() != other.children().size()) {
    return false;
  }
  using Bag = std::unordered_multiset<Predicate, PredicateHash>;
  return Bag(children().begin(), children().end()) == Bag(other.children().begin(), other.children().end());
}

}  // namespace csqld
