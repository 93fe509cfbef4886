// The part of ExpressionBinder that warns of values which are never of the kind that they are used as.
#include <fmt/format.h>

#include "parser/base/text.hpp"
#include "parser/values/value_text.hpp"
#include "planner/binding/expression_binder.hpp"

namespace csqld {
namespace {

// The value as one of the kinds that the key has.
std::string respelt(const Value& value, Kinds kinds) {
  for (const auto& [kind, cast] :
       {std::pair(Kind::Number, "as_double"), {Kind::Boolean, "as_boolean"}, {Kind::String, "as_text"}}) {
    const Column converted = column_of({.type = Expression::Type::Call,
                                        .function = &function_named(cast),
                                        .arguments = {constant_column(value)}});
    if ((kinds & only(kind)).any() && !converted.constant()->is_absent()) {
      return "; write " + abbreviate(to_sql(converted.constant()->canonical()));
    }
  }
  return kinds == only(Kind::Number) && value.is_string() && parse_moment(value.string())
             ? "; if they are seconds since 1970, compare to_timestamp() of the key"
             : "";
}

std::string_view advice_for(char parameter, Kinds given) {
  if (given == only(Kind::Object)) {
    return "name a key, as in metadata.year";
  }
  if (parameter == 'd') {
    return "write to_timestamp(x) for seconds since 1970";
  }
  return parameter == 'n' || parameter == 'w'
             ? "write x::DOUBLE, or x::DATE for a date; texts are joined by ||"
             : "write x::TEXT";
}

}  // namespace

ExpressionBinder::Known ExpressionBinder::known_of(const Column& column, std::optional<Origin> origin) const {
  const Kinds kinds = origin ? binding_.keys().kinds_of(*origin) : kinds_of_type(column.type);
  return {column, std::move(origin), kinds};
}

ExpressionBinder::Known ExpressionBinder::known_of(const Column& column) const {
  if (column.constant() != nullptr) {
    return known_of(column, std::nullopt);
  }
  if (!rules_.in_rows || !column.reads(Column::Source::Computed)) {
    return known_of(column, scope_.origin_of(column));
  }
  const auto in_rows = rules_.in_rows(column);
  return known_of(column, in_rows ? scope_.origin_of(*in_rows) : std::nullopt);
}

bool ExpressionBinder::is_sure_of(const Known& known) const {
  const KeyChecker& keys = binding_.keys();
  return !known.origin ||
         (rules_.requires_keys ? keys.is_fresh(*known.origin) : keys.confirms(*known.origin));
}

void ExpressionBinder::check_argument(const Function& function, std::size_t index, const Column& argument,
                                      std::size_t offset) {
  if (argument.source == Column::Source::Distance && !scope_.query().search) {
    binding_.keys().warn("distance is missing from every row, as the query has no USING EMBEDDING");
  }
  const Kinds wanted = function.kinds_of(index);
  Known known = known_of(argument);
  if (rules_.spares_assigned && binding_.options().purpose == Purpose::DoubtedUpdate) {
    const Lineage lineage = merged(argument, lineages_of(argument, scope_, rules_.in_rows));
    if (const auto held = kinds_instead_of(wanted, lineage, binding_.keys())) {
      known.origin = only_origin(lineage);
      known.kinds = *held;
    }
  }
  const bool casts_to_number = function.name == "as_integer" || function.name == "as_double";
  if (const auto made_up = casts_to_number && known.origin ? made_up_id(*known.origin) : std::nullopt;
      made_up && is_sure_of(known)) {
    report_slip(made_up->description, offset);
  }
  // Any key may hold lists, for all that a listing tells.
  const bool is_key = known.origin && known.origin->column.source == Column::Source::Key;
  // A constant's kind is there to be seen, but in a write it is as harmful as any.
  const bool is_plain_to_see =
      argument.constant() != nullptr && !rules_.spares_assigned && scope_.sources().empty();
  if (((known.kinds | (is_key ? only(Kind::Array) : Kinds())) & wanted).any() || is_plain_to_see ||
      !is_sure_of(known)) {
    return;
  }
  const char parameter = function.parameter(index);
  const std::string problem =
      fmt::format("{}, but {} takes {}", what_it_holds(known.column, known.origin, known.kinds),
                  function.name == "add_interval" ? "an INTERVAL" : function.name,
                  parameter == 'd' ? "dates as strings" : kinds_in_words(wanted));
  // A missing value would remove the key from every row.
  if (rules_.spares_assigned) {
    refuse(offset,
           fmt::format("{}, so nothing was changed; {}", problem, advice_for(parameter, known.kinds)));
  }
  binding_.keys().warn(
      fmt::format("{}, so its result is missing; {}", problem, advice_for(parameter, known.kinds)));
}

void ExpressionBinder::compare_with_kind(const Column& column, const Value& value, std::size_t offset) {
  if (!value.is_scalar() || column.constant() != nullptr) {
    return;
  }
  const Known known = known_of(column);
  if ((known.kinds & only(value.kind())).any() || !is_sure_of(known)) {
    return;
  }
  const auto made_up = known.origin ? describe_misleading_id(*known.origin) : std::nullopt;
  const std::string problem = made_up.value_or(
      fmt::format("{}, which never match the {} {}{}", what_it_holds(known.column, known.origin, known.kinds),
                  name_of(value.kind()), abbreviate(to_sql(value)), respelt(value, known.kinds)));
  if (is_negated_ && known.origin && known.origin->column == Column::id()) {
    report_slip(problem, offset);
  } else {
    binding_.keys().warn(problem);
  }
}

void ExpressionBinder::check_spellings(const Column& column, std::span<const Value> values,
                                       Comparing comparing, std::size_t offset) {
  const std::optional<Origin> origin =
      std::ranges::any_of(values, &Value::is_string) ? known_of(column).origin : std::nullopt;
  const auto made_up = origin && comparing.for_equality ? describe_misleading_id(*origin) : std::nullopt;
  if (made_up && !std::ranges::all_of(values, looks_made_up)) {
    report_slip(*made_up, offset);
  }
  const std::optional<KeySpelling> spelling = origin ? spelling_of(*origin) : std::nullopt;
  if (!spelling) {
    return;
  }
  comparing.by_time = comparing.by_time || is_ordered_by_time(column.type);
  const std::optional<std::string> slip = first_misspelling(*spelling, values, comparing);
  if (slip && rules_.is_token_filter) {
    // The filter's values are not for the token's holder to see.
    throw Error(ErrorCode::Forbidden,
                fmt::format("this token's filter does not spell a uuid, date or time as {} holds it",
                            spelling->holder));
  }
  if (slip && spelling->is_everywhere) {
    report_slip(*slip, offset);
  } else if (slip) {
    binding_.keys().warn(*slip);
  }
}

void ExpressionBinder::compare_kinds(const Column& column, const Lineages& other, Matching matching,
                                     std::size_t offset) {
  matching.for_a_write = rules_.requires_keys;
  if (const auto problem =
          why_never_equal(lineages_of(column, scope_, rules_.in_rows), other, binding_.keys(), matching)) {
    report_slip(*problem, offset);
  }
}

TimeMeasure ExpressionBinder::measure_for(const Known& own, const Known& other, bool for_equality) {
  const bool has_made_time = own.column.type == ValueType::Time || other.column.type == ValueType::Time;
  const auto is_stored_time = [&](const Known& known) {
    const auto spelling = known.origin ? known.origin->spelling() : std::nullopt;
    return known.column.type == ValueType::StoredTime || spelling == Spelling::Timestamp ||
           (spelling == Spelling::Date && has_made_time);
  };
  if (!is_stored_time(own) && !is_stored_time(other)) {
    return has_made_time ? instant_of : as_it_is;
  }
  if (!for_equality) {
    return sortable_time;
  }
  return has_only_stored_times(own.origin) ? as_it_is : stored_time;
}

std::pair<TimeMeasure, TimeMeasure> ExpressionBinder::measures_for(const Column& column,
                                                                   const Output& result) const {
  const Column given = column_for(result, 0);
  const Known tested = known_of(column);
  const Known listed = known_of(given, result.origin);
  return {measure_for(tested, listed, true), measure_for(listed, tested, true)};
}

}  // namespace csqld
