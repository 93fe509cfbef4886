#include "planner/pushdown/pushdown.hpp"

#include <algorithm>
#include <optional>

#include "planner/pushdown/where.hpp"

namespace csqld {
namespace {

// Beyond this many filters, one pass over the collection is the cheaper way.
constexpr std::size_t kMostFilters = 32;

// The rows that have one of `ids`, if given, and pass `rest`.
struct Piece {
  std::optional<std::vector<Value>> ids;
  Predicate rest;
};
using Pieces = std::vector<Piece>;

bool lists_ids(const Predicate& predicate) {
  constexpr std::size_t kMostListedIds = 100'000;
  const Leaf* leaf = predicate.leaf();
  return leaf != nullptr && leaf->column.source == Column::Source::Id && leaf->values() != nullptr &&
         leaf->values()->size() <= kMostListedIds && leaf->values()->is_finite();
}

// Rewrites a predicate as a union of pieces that Chroma can each select in one request. One request
// cannot have ids under an OR, nor more than its limits allow. No pieces means that splitting does not help.
class Splitter {
 public:
  explicit Splitter(const BackendLimits& limits) : limits_(limits) {}

  Pieces split(const Predicate& predicate) const {
    if (lists_ids(predicate)) {
      return {{(*predicate.leaf()->values() & ValueSet::of_kind(Kind::String)).points(), {}}};
    }
    if (predicate.leaf() != nullptr) {
      return split_list(*predicate.leaf());
    }
    return predicate.is(Connective::And) ? split_all(predicate.children()) : split_any(predicate.children());
  }

 private:
  Pieces split_list(const Leaf& leaf) const {
    // Half of the room is kept for the other terms, and for what fractions add to a list.
    const std::size_t size = std::max<std::size_t>(1, limits_.max_list_values / 2);
    const ValueSet* values = leaf.values();
    if (values == nullptr || leaf.column.source != Column::Source::Key ||
        values->size() <= limits_.max_list_values || values->size() > size * kMostFilters ||
        !values->is_finite() || values->has_absent()) {
      return {};
    }
    const std::vector<Value> points = values->points();
    Pieces pieces;
    for (std::size_t at = 0; at < points.size(); at += size) {
      const auto part = std::span(points).subspan(at, std::min(size, points.size() - at));
      pieces.push_back({{}, Predicate::among(leaf.column, ValueSet::of({part.begin(), part.end()}))});
    }
    return pieces;
  }

  // Splits one term, for choice a list of ids, and gives the others to every piece.
  Pieces split_all(std::span<const Predicate> terms) const {
    const auto by_id = std::ranges::find_if(terms, lists_ids);
    for (auto term = by_id == terms.end() ? terms.begin() : by_id; term != terms.end(); ++term) {
      Pieces pieces = split(*term);
      if (!pieces.empty()) {
        std::vector<Predicate> others(terms.begin(), term);
        others.insert(others.end(), term + 1, terms.end());
        const Predicate shared(Connective::And, std::move(others));
        for (Piece& piece : pieces) {
          piece.rest = piece.rest && shared;
        }
        return pieces;
      }
    }
    return {};
  }

  Pieces split_any(std::span<const Predicate> branches) const {
    Pieces pieces;
    std::vector<Predicate> group;
    Where size;
    const auto close_group = [&] {
      if (!group.empty()) {
        pieces.push_back({{}, Predicate(Connective::Or, std::exchange(group, {}))});
      }
      size = {};
    };
    for (const Predicate& branch : branches) {
      if (Pieces own = split(branch); !own.empty()) {
        std::ranges::move(own, std::back_inserter(pieces));
      } else {
        const Where where = translate(branch, limits_);
        if (where.json.empty()) {
          return {};
        }
        if (!Where{{}, true, size.predicates + where.predicates, size.values + where.values}.fits(limits_)) {
          close_group();
        }
        size.predicates += where.predicates;
        size.values += where.values;
        group.push_back(branch);
      }
      if (pieces.size() > kMostFilters) {
        return {};
      }
    }
    if (!pieces.empty()) {
      close_group();
    }
    return pieces;
  }

  const BackendLimits& limits_;
};

void add_selections(Pushdown& pushdown, const Piece& piece, std::string where, std::size_t max_ids) {
  if (!piece.ids) {
    pushdown.selections.push_back({{}, std::move(where), {}});
    return;
  }
  for (std::size_t at = 0; at < piece.ids->size(); ++at) {
    if (at % max_ids == 0) {
      pushdown.selections.push_back({{}, where, {}});
    }
    pushdown.selections.back().ids.push_back((*piece.ids)[at].string());
  }
}

std::optional<Pushdown> push_down_pieces(const Predicate& whole, const Pieces& pieces,
                                         const BackendSettings& backend) {
  Pushdown pushdown;
  std::vector<Predicate> leftover;
  for (const Piece& piece : pieces) {
    Where where = translate(piece.rest, backend.limits, &leftover);
    if (pieces.size() > 1 && !piece.ids && where.json.empty()) {
      return std::nullopt;
    }
    add_selections(pushdown, piece, std::move(where.json), max_ids_per_request(backend));
  }
  pushdown.leftover =
      pieces.size() == 1 || leftover.empty() ? Predicate(Connective::And, std::move(leftover)) : whole;
  return pushdown;
}

}  // namespace

std::size_t max_ids_per_request(const BackendSettings& backend) {
  constexpr std::size_t kMostIds = 2'000;
  return std::min(kMostIds, backend.limits.max_results);
}

Pushdown push_down(const Predicate& predicate, const BackendSettings& backend) {
  if (backend.type == BackendSettings::Type::Embedded) {
    // A backend's rows do not know what their table calls their collection.
    bool tests_name = false;
    predicate.for_each_leaf([&](const Leaf& leaf) {
      tests_name = tests_name || leaf.column.source == Column::Source::Collection;
    });
    return tests_name ? Pushdown{{Selection()}, predicate} : Pushdown{{Selection{{}, {}, predicate}}, {}};
  }
  if (const Pieces pieces = Splitter(backend.limits).split(predicate); !pieces.empty()) {
    if (auto pushdown = push_down_pieces(predicate, pieces, backend)) {
      return std::move(*pushdown);
    }
  }
  return push_down_pieces(predicate, {{{}, predicate}}, backend).value_or(Pushdown{});
}

}  // namespace csqld
