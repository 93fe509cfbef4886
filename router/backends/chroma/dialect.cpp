#include "router/backends/chroma/dialect.hpp"

#include <fmt/core.h>
#include <algorithm>
#include <optional>

#include "parser/base/text.hpp"
#include "parser/values/value_text.hpp"
#include "router/backends/chroma/where.hpp"
#include "router/backends/row_lines.hpp"

namespace csqld::chroma {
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
  explicit Splitter(const Abilities& abilities) : abilities_(abilities), limits_(abilities.limits) {}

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
    const ValueSet* values = leaf.values();
    if (values == nullptr || leaf.column.source != Column::Source::Key) {
      return {};
    }
    // Distributed Chroma is sent each number twice, as an integer and as a float.
    const bool doubled = abilities_.distributed && values->intersects(ValueSet::of_kind(Kind::Number));
    const std::size_t room = limits_.max_list_values / (doubled ? 2 : 1);
    // Half of the room is kept for the other terms, and for what fractions add to a list.
    const std::size_t size = std::max<std::size_t>(1, room / 2);
    if (values->size() <= room || values->size() > size * kMostFilters || !values->is_finite() ||
        values->has_absent()) {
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
        const Where where = translate(branch, abilities_);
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

  const Abilities& abilities_;
  const BackendLimits& limits_;
};

class ChromaDialect final : public Dialect {
 public:
  explicit ChromaDialect(Abilities abilities) : abilities_(std::move(abilities)) {}

  // Chroma cannot sort, and can count only a whole collection.
  std::shared_ptr<const Prepared> prepare(const ScanSpec& spec) const override {
    const Pieces pieces = Splitter(abilities_).split(spec.filter);
    auto scan = pieces.empty() ? nullptr : select(spec.filter, pieces);
    scan = scan ? scan : select(spec.filter, {{{}, spec.filter}});

    const auto names_ids = [](const Selection& selection) { return !selection.ids.empty(); };
    if (std::ranges::any_of(scan->selections, names_ids)) {
      scan->filtering = Prepared::Filtering::ByIds;
    } else if (scan->selections.empty() || !scan->selections.front().where.empty()) {
      scan->filtering = Prepared::Filtering::BeforeSearching;
    }
    scan->max_nearest =
        std::ranges::all_of(scan->selections, names_ids) ? kNoLimit : abilities_.limits.max_results;
    scan->may_miss_nearest = true;
    scan->reads_in_parts = scan->selections.size() > 1;
    scan->keeps_stored_order = scan->selections.size() == 1 && !abilities_.distributed;
    if (abilities_.distributed && !spec.filter.is_true()) {
      scan->leftover = spec.filter;
      scan->why_leftover = "distributed Chroma's filters are not exact";
    }
    if (abilities_.generation != Generation::Lists || abilities_.indexes != Indexes()) {
      scan->leftover.for_each_leaf([&](const Leaf& leaf) {
        if (std::string obstacle = obstacle_to(leaf, abilities_); !obstacle.empty()) {
          scan->why_leftover = std::move(obstacle);
        }
      });
    }
    if (spec.partial != nullptr && spec.partial->only_counts_rows() && spec.filter.is_true()) {
      scan->grouping = spec.partial;
    }
    return scan;
  }

  bool rows_are_costly() const override { return true; }

  std::optional<std::string> refusal_to_store(const Row& row, const Row* updated) const override {
    const Generation generation = abilities_.generation;
    if (!id_value(row.id).is_string()) {
      return "Chroma takes only strings for ids";
    }
    if (row.id.empty()) {
      return "Chroma takes no empty id";
    }
    for (const auto& [key, value] : row.metadata.entries()) {
      // It may hold a sparse vector, or a key, that no user could write.
      const bool is_its_own =
          (updated != nullptr && updated->metadata[key] == value) ||
          (value.kind() == Kind::Object && value.object().json.find(R"("#type")") != std::string::npos);
      if (auto refusal = is_its_own ? std::nullopt : why_not_flat(key, value)) {
        return refusal;
      }
      if (value.is_array() && would_be_rounded(value.array())) {
        return fmt::format(
            "the list in the metadata key {} has a float, so Chroma would round its long integers",
            to_json(abbreviate(key)));
      }
      if (value.is_array() && generation != Generation::Lists && generation != Generation::Unknown) {
        return fmt::format("the metadata key {} holds a list, which Chroma can store only from version 1.5.0",
                           to_json(abbreviate(key)));
      }
    }
    return std::nullopt;
  }

 private:
  static bool would_be_rounded(const Value::Array& list) {
    const auto is_float = [](const Value& each) { return each.is_number() && !each.is_integer(); };
    const auto fits_no_float = [](const Value& each) {
      return each.is_integer() && Value(each.number()) != each;
    };
    return std::ranges::any_of(list, is_float) && std::ranges::any_of(list, fits_no_float);
  }

  // Null if a piece would read the whole collection, so that splitting gains nothing.
  std::shared_ptr<PreparedScan> select(const Predicate& whole, const Pieces& pieces) const {
    auto scan = std::make_shared<PreparedScan>();
    std::vector<Predicate> leftover;
    for (const Piece& piece : pieces) {
      Where where = translate(piece.rest, abilities_, &leftover);
      if (pieces.size() > 1 && !piece.ids && where.json.empty()) {
        return nullptr;
      }
      add_selections(scan->selections, piece, std::move(where.json));
    }
    scan->may_overlap = pieces.size() > 1;
    scan->leftover =
        !scan->may_overlap || leftover.empty() ? Predicate(Connective::And, std::move(leftover)) : whole;
    return scan;
  }

  // Every list of ids that is read is divided into requests here.
  void add_selections(std::vector<Selection>& selections, const Piece& piece, std::string where) const {
    constexpr std::size_t kMostIds = 2'000;
    if (!piece.ids) {
      selections.push_back({{}, std::move(where)});
      return;
    }
    for (std::size_t at = 0; at < piece.ids->size(); ++at) {
      if (at % std::min(kMostIds, abilities_.limits.max_results) == 0) {
        selections.push_back({{}, where});
      }
      selections.back().ids.push_back((*piece.ids)[at].string());
    }
  }

  Abilities abilities_;
};

// As the body of the request that it becomes.
std::string shown_selection(const Selection& selection) {
  constexpr std::size_t kMostIdsShown = 100;
  if (selection.ids.empty()) {
    return shown_filter(selection.where);
  }
  const auto shown = std::span(selection.ids).first(std::min(kMostIdsShown, selection.ids.size()));
  const std::size_t more = selection.ids.size() - shown.size();
  return fmt::format(R"({{"ids":{}{}{}}})", to_json(Value(Value::Array(shown.begin(), shown.end()))),
                     more == 0 ? "" : fmt::format(R"(,"more_ids":{})", more),
                     selection.where.empty() ? "" : R"(,"where":)" + shown_filter(selection.where));
}

}  // namespace

std::string shown_filter(const std::string& where) {
  if (where.size() > kLongestShownFilter) {
    return to_json(abbreviate(where, kLongestShownFilter));
  }
  return where.empty() ? "null" : where;
}

std::string PreparedScan::filter_json() const {
  std::vector<std::string> shown;
  std::ranges::transform(selections, std::back_inserter(shown), shown_selection);
  return shown.size() == 1 ? shown.front() : "[" + join(shown, ",") + "]";
}

std::size_t PreparedScan::bytes() const {
  std::size_t total = sizeof(*this);
  for (const Selection& selection : selections) {
    total += sizeof(Selection) + selection.where.size();
    for (const std::string& id : selection.ids) {
      total += sizeof(std::string) + id.size();
    }
  }
  return total;
}

std::shared_ptr<const Dialect> make_dialect(Abilities abilities) {
  return std::make_shared<const ChromaDialect>(std::move(abilities));
}

}  // namespace csqld::chroma
