#include "parser/values/value_set.hpp"

#include <algorithm>
#include <array>
#include <limits>

namespace csqld {

const ValueSet::Cut& ValueSet::start_of(Kind kind) {
  static const std::array<Cut, kKindCount> kStarts = {Cut{false},
                                                      Cut{-std::numeric_limits<double>::infinity()},
                                                      Cut{""},
                                                      Cut{Value(Value::Array{})},
                                                      Cut{Value(Value::Array{})},
                                                      Cut{Value()}};
  return kStarts.at(static_cast<std::size_t>(kind));
}

const ValueSet::Cut& ValueSet::end_of(Kind kind) {
  static const Cut kEnd{Value(), true};
  if (kind == Kind::Absent) {
    return kEnd;
  }
  return start_of(kind >= Kind::Array ? Kind::Absent : static_cast<Kind>(static_cast<int>(kind) + 1));
}

// Nothing lies between FALSE, TRUE and the numbers. One spelling for each place keeps equal sets equal.
ValueSet::Cut ValueSet::above(Value value) {
  if (value.kind() == Kind::Boolean) {
    return value.boolean() ? start_of(Kind::Number) : Cut{true};
  }
  return {std::move(value), true};
}

ValueSet ValueSet::from_cuts(std::vector<Cut> ascending) {
  // Two flips at one place cancel.
  std::size_t kept = 0;
  for (std::size_t at = 0; at < ascending.size(); ++at) {
    if (kept > 0 && ascending[kept - 1] == ascending[at]) {
      --kept;
    } else if (kept++ != at) {
      ascending[kept - 1] = std::move(ascending[at]);
    }
  }
  ascending.resize(kept);
  ValueSet set;
  if (!ascending.empty() && ascending.back() == end_of(Kind::Absent)) {
    ascending.pop_back();
  }
  if (!ascending.empty() && ascending.front() == start_of(Kind::Boolean)) {
    set.starts_inside_ = true;
    ascending.erase(ascending.begin());
  }
  if (!ascending.empty()) {
    set.cuts_ = std::make_shared<const std::vector<Cut>>(std::move(ascending));
  }
  return set;
}

ValueSet ValueSet::of(std::vector<Value> scalars_or_absent) {
  std::vector<Value>& values = scalars_or_absent;
  if (!std::is_sorted(values.begin(), values.end())) {
    std::sort(values.begin(), values.end());
  }
  values.erase(std::unique(values.begin(), values.end()), values.end());
  std::vector<Cut> cuts;
  cuts.reserve(2 * values.size());
  for (Value& value : values) {
    cuts.push_back({value});
    cuts.push_back(above(std::move(value)));
  }
  return from_cuts(std::move(cuts));
}

ValueSet ValueSet::of_one(Value scalar_or_absent) {
  std::vector<Cut> cuts;
  cuts.reserve(2);
  cuts.push_back({scalar_or_absent});
  cuts.push_back(above(std::move(scalar_or_absent)));
  return from_cuts(std::move(cuts));
}

ValueSet ValueSet::of_kind(Kind kind) {
  static const auto kSets = [] {
    std::array<ValueSet, kKindCount> sets;
    for (std::size_t i = 0; i < kKindCount; ++i) {
      sets.at(i) = from_cuts({start_of(static_cast<Kind>(i)), end_of(static_cast<Kind>(i))});
    }
    return sets;
  }();
  return kSets.at(static_cast<std::size_t>(kind));
}

ValueSet ValueSet::of_range(const Range& range) {
  const Cut from = range.low ? Cut{range.low->value, !range.low->inclusive} : start_of(range.kind);
  const Cut to = range.high ? Cut{range.high->value, range.high->inclusive} : end_of(range.kind);
  return from < to ? from_cuts({from, to}) : ValueSet();
}

ValueSet ValueSet::with_prefix(std::string_view prefix) {
  // The byte 0xFF is in no UTF-8 text, so it sorts after every continuation.
  return of_range({Kind::String, Bound{prefix}, Bound{std::string(prefix) + '\xFF', false}});
}

ValueSet ValueSet::up_to(const Value& scalar) {
  return from_cuts({start_of(Kind::Boolean), above(scalar)});
}

ValueSet ValueSet::from(const Value& scalar) {
  return from_cuts({Cut{scalar}, start_of(Kind::Absent)});
}

ValueSet::Run ValueSet::run(std::size_t index) const {
  const std::size_t end = (2 * index) + (starts_inside_ ? 0 : 1);
  return {end == 0 ? &start_of(Kind::Boolean) : &cuts()[end - 1],
          end == cuts().size() ? &end_of(Kind::Absent) : &cuts()[end]};
}

std::size_t ValueSet::first_run_ending_after(const Cut& cut) const {
  const auto all = cuts();
  const auto passed = static_cast<std::size_t>(std::upper_bound(all.begin(), all.end(), cut) - all.begin());
  return (passed + (starts_inside_ ? 1 : 0)) / 2;
}

// Calls `visit` with each run that the sets share, ascending, until it returns false.
template <class Visitor>
void ValueSet::visit_overlaps(const ValueSet& other, Visitor visit) const {
  const bool smaller = cuts().size() <= other.cuts().size();
  const ValueSet& few = smaller ? *this : other;
  const ValueSet& many = smaller ? other : *this;
  for (std::size_t i = 0; i < few.run_count(); ++i) {
    const Run a = few.run(i);
    for (std::size_t j = many.first_run_ending_after(*a.from); j < many.run_count(); ++j) {
      const Run b = many.run(j);
      if (*b.from >= *a.to) {
        break;
      }
      if (!visit(std::max(*a.from, *b.from), std::min(*a.to, *b.to))) {
        return;
      }
    }
  }
}

ValueSet ValueSet::unite(std::span<const ValueSet> sets) {
  if (sets.size() == 1) {
    return sets.front();
  }
  std::vector<Run> runs;
  for (const ValueSet& set : sets) {
    for (std::size_t i = 0; i < set.run_count(); ++i) {
      runs.push_back(set.run(i));
    }
  }
  std::sort(runs.begin(), runs.end(), [](Run a, Run b) { return *a.from < *b.from; });
  std::vector<Cut> cuts;
  for (const Run run : runs) {
    if (cuts.empty() || cuts.back() < *run.from) {
      cuts.push_back(*run.from);
      cuts.push_back(*run.to);
    } else if (cuts.back() < *run.to) {
      cuts.back() = *run.to;
    }
  }
  return from_cuts(std::move(cuts));
}

ValueSet ValueSet::intersect(std::span<const ValueSet> sets) {
  if (sets.size() == 2) {
    return sets[0] & sets[1];
  }
  std::vector<ValueSet> outsides;
  outsides.reserve(sets.size());
  for (const ValueSet& set : sets) {
    outsides.push_back(set.complement());
  }
  return unite(outsides).complement();
}

ValueSet ValueSet::complement() const {
  ValueSet outside = *this;
  outside.starts_inside_ = !starts_inside_;
  return outside;
}

ValueSet ValueSet::operator|(const ValueSet& other) const {
  return (complement() & other.complement()).complement();
}

ValueSet ValueSet::operator&(const ValueSet& other) const {
  if (is_everything() || other.is_everything()) {
    return is_everything() ? other : *this;
  }
  std::vector<Cut> cuts;
  visit_overlaps(other, [&](const Cut& from, const Cut& to) {
    cuts.push_back(from);
    cuts.push_back(to);
    return true;
  });
  return from_cuts(std::move(cuts));
}

bool ValueSet::intersects(const ValueSet& other) const {
  bool found = false;
  visit_overlaps(other, [&](const Cut&, const Cut&) {
    found = true;
    return false;
  });
  return found;
}

bool ValueSet::contains(const Value& value) const {
  const auto all = cuts();
  if (all.empty() || value.kind() < all.front().value.kind()) {
    return starts_inside_;
  }
  const auto next = std::partition_point(all.begin(), all.end(), [&](const Cut& cut) {
    const auto order = cut.value <=> value;
    return std::is_lt(order) || (std::is_eq(order) && !cut.above);
  });
  return starts_inside_ != ((next - all.begin()) % 2 == 1);
}

bool ValueSet::has_arrays() const {
  return contains(start_of(Kind::Array).value);
}

std::vector<Range> ValueSet::ranges() const {
  std::vector<Range> ranges;
  for (const Kind kind : {Kind::Number, Kind::String}) {
    visit_overlaps(of_kind(kind), [&](const Cut& from, const Cut& to) {
      Range& range = ranges.emplace_back(Range{kind, std::nullopt, std::nullopt});
      // The empty string starts its kind, yet it is a value too.
      if (from != start_of(kind) || to.value == from.value) {
        range.low = Bound{from.value, !from.above};
      }
      if (to != end_of(kind)) {
        range.high = Bound{to.value, to.above};
      }
      return true;
    });
  }
  return ranges;
}

bool ValueSet::is_finite() const {
  for (std::size_t i = 0; i < run_count(); ++i) {
    const auto [from, to] = run(i);
    if (from->value != to->value && *to > start_of(Kind::Number) && *from < start_of(Kind::Absent)) {
      return false;
    }
  }
  return true;
}

std::vector<Value> ValueSet::points() const {
  std::vector<Value> points;
  for (const bool boolean : {false, true}) {
    if (contains(boolean)) {
      points.emplace_back(boolean);
    }
  }
  for (std::size_t i = 0; i < run_count(); ++i) {
    const auto [from, to] = run(i);
    // The empty string can end a run of numbers, and still stand alone among the strings.
    if (to->above && to->value.is_scalar() &&
        (from->value == to->value || to->value == start_of(Kind::String).value)) {
      points.push_back(to->value);
    }
  }
  return points;
}

std::uint64_t ValueSet::hash() const {
  std::uint64_t hash = starts_inside_ ? 1 : 0;
  for (const Cut& cut : cuts()) {
    hash = mix_hashes(hash, cut.value.hash() + (cut.above ? 1 : 0));
  }
  return hash;
}

bool ValueSet::operator==(const ValueSet& other) const {
  return starts_inside_ == other.starts_inside_ &&
         (cuts_ == other.cuts_ || std::ranges::equal(cuts(), other.cuts()));
}

}  // namespace csqld
