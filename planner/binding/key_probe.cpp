#include "planner/binding/key_probe.hpp"

namespace csqld {
namespace {

syntax::Expression test_of_form(const syntax::Expression& column, KeyProbe::Form form) {
  using Type = syntax::Expression::Type;
  const auto compared = [&](Type type, Value value) {
    return syntax::Expression{
        .type = type, .pattern = Pattern::Operator::Regex, .operands = {column, {.value = std::move(value)}}};
  };
  const auto is_comparable_with = [&](const Value& any) {
    return syntax::Expression{.type = Type::Or,
                              .operands = {compared(Type::Less, any), compared(Type::GreaterOrEqual, any)}};
  };
  switch (form) {
    case KeyProbe::Form::Scalar:
      return {.type = Type::Or,
              .operands = {test_of_form(column, KeyProbe::Form::Boolean), is_comparable_with(0),
                           is_comparable_with("")}};
    case KeyProbe::Form::Boolean:
      return {.type = Type::Or, .operands = {compared(Type::Equal, true), compared(Type::Equal, false)}};
    case KeyProbe::Form::Number:
      return is_comparable_with(0);
    case KeyProbe::Form::String:
      return is_comparable_with("");
    case KeyProbe::Form::StoredUuid:
      return compared(Type::Match, "^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$");
    case KeyProbe::Form::UpperCaseUuid:
      return compared(Type::Match, "^[0-9A-F]{8}(-[0-9A-F]{4}){3}-[0-9A-F]{12}$");
    case KeyProbe::Form::AnyUuid:
      return compared(Type::Match,
                      "^(urn:uuid:|[{])?[0-9a-fA-F]{8}(-?[0-9a-fA-F]{4}){3}-?[0-9a-fA-F]{12}[}]?$");
    case KeyProbe::Form::BareUuid:
      return compared(Type::Match, "^[0-9a-f]{32}$");
    case KeyProbe::Form::CompositeId:
      return compared(Type::Match, "^[\\[]");
    case KeyProbe::Form::Any:
      break;
  }
  return {.type = Type::Not, .operands = {compared(Type::Equal, {})}};
}

}  // namespace

syntax::Select KeyProbe::select() const {
  constexpr std::size_t kSampleRows = 100;
  const syntax::Expression column =
      key ? syntax::column_named({"metadata", *key}) : syntax::column_named({"id"});
  syntax::Select rows =
      syntax::select_from({table, 0}, {is_of_a_sample ? column : syntax::column_named({"id"})});
  rows.where = test_of_form(column, is_of_a_sample ? Form::Any : form);
  rows.limit = {is_of_a_sample ? kSampleRows : 1, 0};
  if (!is_of_a_sample) {
    return rows;
  }
  rows.items.front().alias = "probed";
  const syntax::Expression probed = syntax::column_named({"probed"});
  syntax::Select found = syntax::select_from({}, {probed});
  found.from.value().branches = {{std::make_shared<const syntax::Select>(std::move(rows))}};
  found.where = test_of_form(probed, form);
  return found;
}

}  // namespace csqld
