#pragma once

#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "parser/values/value.hpp"

namespace csqld {

struct Bound {
  Value value;
  bool inclusive = true;
};

// An unbroken run of numbers, or of strings. A missing bound is the end of the kind.
struct Range {
  Kind kind = Kind::Number;
  std::optional<Bound> low;
  std::optional<Bound> high;

  bool is_point() const { return low && high && low->value == high->value; }
};

// Any set of values that comparisons can describe, absence included. It is closed under union,
// intersection and complement, so `=`, IN, `<`, BETWEEN, IS NULL and their negations are all one test.
// Arrays and objects are in it all together or not at all. Immutable, and cheap to copy.
class ValueSet {
 public:
  ValueSet() = default;  // empty

  static ValueSet everything() { return ValueSet().complement(); }
  static ValueSet of(std::vector<Value> scalars_or_absent);
  static ValueSet of_one(Value scalar_or_absent);
  static ValueSet of_kind(Kind kind);
  static ValueSet of_range(const Range& range);
  static ValueSet with_prefix(std::string_view prefix);
  // The scalar and all that sorts before it, or after it, whatever the kind. Absence is in neither.
  static ValueSet up_to(const Value& scalar);
  static ValueSet from(const Value& scalar);

  static ValueSet unite(std::span<const ValueSet> sets);
  static ValueSet intersect(std::span<const ValueSet> sets);
  ValueSet complement() const;
  ValueSet operator|(const ValueSet& other) const;
  ValueSet operator&(const ValueSet& other) const;

  bool empty() const { return !starts_inside_ && cuts().empty(); }
  bool is_everything() const { return starts_inside_ && cuts().empty(); }
  bool contains(const Value& value) const;
  bool has_absent() const { return starts_inside_ != (cuts().size() % 2 == 1); }
  bool has_arrays() const;

  // Both take time by the smaller of the two sets.
  bool intersects(const ValueSet& other) const;
  bool within(const ValueSet& other) const { return !intersects(other.complement()); }

  // The set's numbers, then its strings, ascending.
  std::vector<Range> ranges() const;

  // Whether points() and perhaps absence are all that the set holds.
  bool is_finite() const;
  // The scalars that stand alone in the set, not in a range; ascending.
  std::vector<Value> points() const;

  std::size_t size() const { return (cuts().size() + 1) / 2; }  // in runs of values
  std::uint64_t hash() const;
  bool operator==(const ValueSet& other) const;

 private:
  // A place between values, at which membership flips.
  struct Cut {
    Value value;
    bool above = false;
    std::weak_ordering operator<=>(const Cut&) const = default;
  };
  struct Run {
    const Cut* from;
    const Cut* to;
  };

  static const Cut& start_of(Kind kind);
  static const Cut& end_of(Kind kind);
  static Cut above(Value value);
  static ValueSet from_cuts(std::vector<Cut> ascending);
  std::span<const Cut> cuts() const { return cuts_ ? std::span<const Cut>(*cuts_) : std::span<const Cut>(); }
  std::size_t run_count() const { return (cuts().size() + (starts_inside_ ? 2 : 1)) / 2; }
  Run run(std::size_t index) const;
  std::size_t first_run_ending_after(const Cut& cut) const;
  template <class Visitor>
  void visit_overlaps(const ValueSet& other, Visitor visit) const;

  bool starts_inside_ = false;
  std::shared_ptr<const std::vector<Cut>> cuts_;
};

}  // namespace csqld
