#include "parser/values/row.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <bit>
#include <charconv>
#include <tuple>

#include "parser/base/text.hpp"
#include "parser/values/expression.hpp"
#include "parser/values/value_text.hpp"

namespace csqld {
namespace {

// In the order of Column::Source.
constexpr std::array<std::string_view, 7> kBuiltinNames = {"id",       "document",    "embedding", "metadata",
                                                           "distance", "_collection", "_uri"};

bool is_plain_key(std::string_view key) {
  return !key.empty() && std::ranges::all_of(key, [](char c) {
    return c == '_' || (c >= '0' && c <= '9') || (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z');
  });
}

// A store may change the last digit of a long fraction each time that it stores it, and a copy of a row
// must still be known for one.
std::uint64_t hash_at_float_precision(const Value& value) {
  if (value.is_number() && !value.is_integer()) {
    constexpr unsigned kIgnoredBits = 10;
    const auto bits = std::bit_cast<std::uint64_t>(value.number() + 0.0);
    return (bits + (std::uint64_t{1} << (kIgnoredBits - 1))) >> kIgnoredBits;
  }
  if (!value.is_array()) {
    return value.hash();
  }
  std::uint64_t hash = 0;
  for (const Value& element : value.array()) {
    hash = mix_hashes(hash, hash_at_float_precision(element));
  }
  return hash;
}

}  // namespace

std::optional<Column> Column::builtin_named(std::string_view name) {
  const auto source = enum_named<Source>(kBuiltinNames, name);
  return source ? std::optional(builtin(*source)) : std::nullopt;
}

const Value* Column::constant() const {
  return expression && expression->type == Expression::Type::Constant ? &expression->value : nullptr;
}

bool Column::reads(Source wanted) const {
  return expression ? expression->summary.sources.test(static_cast<std::size_t>(wanted)) : source == wanted;
}

std::size_t Column::weight() const {
  return expression ? expression->summary.weight : 0;
}

std::size_t weight_of(const std::vector<Column>& columns) {
  std::size_t weight = 0;
  for (const Column& column : columns) {
    weight += column.weight();
  }
  return weight;
}

Fields Column::needs() const {
  if (expression) {
    return expression->summary.needs;
  }
  return {.document = source == Source::Document,
          .metadata = source == Source::Metadata || source == Source::Key,
          .embedding = source == Source::Embedding,
          .uri = source == Source::Uri};
}

std::string Column::to_sql() const {
  if (expression) {
    return expression->to_sql();
  }
  if (source == Source::Computed) {
    return name;
  }
  if (source != Source::Key) {
    return std::string(kBuiltinNames.at(static_cast<std::size_t>(source)));
  }
  if (is_plain_key(name)) {
    return "metadata." + name;
  }
  return "metadata." + in_backticks(name);
}

std::uint64_t Column::hash() const {
  if (expression) {
    return expression->summary.hash;
  }
  return source == Source::Computed ? slot : hash_bytes(name, static_cast<std::uint64_t>(source));
}

bool Column::operator==(const Column& other) const {
  if (source != other.source) {
    return false;
  }
  if (expression) {
    return expression == other.expression || *expression == *other.expression;
  }
  return source == Source::Computed ? slot == other.slot : name == other.name;
}

Metadata::Metadata(std::vector<Entry> entries) {
  // An entry is slow to move, so pointers are sorted and each entry is moved once.
  std::vector<Entry*> order(entries.size());
  std::ranges::transform(entries, order.begin(), [](Entry& entry) { return &entry; });
  std::ranges::sort(
      order, [](const Entry* a, const Entry* b) { return std::tie(a->first, a) < std::tie(b->first, b); });
  entries_.reserve(order.size());
  for (std::size_t i = 0; i < order.size(); ++i) {
    const bool superseded = i + 1 < order.size() && order[i + 1]->first == order[i]->first;
    if (!superseded && !order[i]->second.is_absent()) {
      entries_.push_back(std::move(*order[i]));
    }
  }
}

const Value& Metadata::operator[](std::string_view key) const {
  static const Value kAbsent;
  const auto found = std::ranges::partition_point(entries_, [&](const Entry& e) { return e.first < key; });
  return found != entries_.end() && found->first == key ? found->second : kAbsent;
}

std::string Metadata::to_json() const {
  constexpr std::size_t kUsualEntryBytes = 32;
  std::string out = "{";
  out.reserve(entries_.size() * kUsualEntryBytes);
  for (const auto& [key, value] : entries_) {
    if (out.size() > 1) {
      out += ',';
    }
    append_json_string(out, key);
    out += ':';
    append_json(out, value);
  }
  out += '}';
  return out;
}

namespace {

constexpr std::string_view kNotAString{"\0\1#\1", 4};
constexpr std::size_t kDigitsInId = 20;
constexpr std::uint64_t kZeroInId = 1ULL << 63U;

}  // namespace

std::string id_for(const Value& value) {
  if (value.is_string()) {
    return value.string();
  }
  return value.is_absent()
             ? std::string(kNotAString)
             : fmt::format("{}{:0{}}", kNotAString, static_cast<std::uint64_t>(value.integer()) + kZeroInId,
                           kDigitsInId);
}

Value id_value(std::string_view id) {
  if (!id.starts_with(kNotAString)) {
    return id;
  }
  const std::string_view digits = id.substr(kNotAString.size());
  std::uint64_t number = 0;
  const auto [end, error] = std::from_chars(digits.begin(), digits.end(), number);
  if (digits.size() == kDigitsInId && end == digits.end() && error == std::errc()) {
    return static_cast<std::int64_t>(number - kZeroInId);
  }
  return digits.empty() ? Value() : Value(id);
}

std::string composite_id(const Value::Array& parts) {
  return to_json(Value(parts));
}

std::string shown_id(std::string_view id) {
  return to_sql(id_value(abbreviate(id)));
}

const Value& Row::at(const Column& column, Value& scratch) const {
  switch (column.source) {
    case Column::Source::Key:
      return metadata[column.name];
    case Column::Source::Document:
      return document;
    case Column::Source::Uri:
      return uri;
    case Column::Source::Distance:
      return distance;
    case Column::Source::Computed:
      return computed.at(column.slot);
    case Column::Source::Expression:
      return column.expression->evaluate(*this, scratch);
    case Column::Source::Id:
      scratch = id_value(id);
      break;
    case Column::Source::Collection:
      scratch = collection;
      break;
    case Column::Source::Metadata:
      scratch = Value(Value::Object{metadata.to_json()});
      break;
    case Column::Source::Embedding: {
      Value::Object vector;
      append_json_vector(vector.json, embedding);
      scratch = embedding.empty() ? Value() : Value(std::move(vector));
      break;
    }
  }
  return scratch;
}

Value Row::get(const Column& column) const {
  Value scratch;
  if (const Value& value = at(column, scratch); &value != &scratch) {
    return value;
  }
  return scratch;
}

std::uint64_t Row::fingerprint() const {
  std::uint64_t hash = hash_bytes(id, document.hash());
  for (const auto& [key, value] : metadata.entries()) {
    hash = mix_hashes(hash, hash_bytes(key, hash_at_float_precision(value)));
  }
  return hash;
}

std::size_t Row::bytes() const {
  std::size_t total = sizeof(Row) + id.size() + document.bytes() +
                      (uri.is_string() ? uri.string().size() : 0) + (embedding.size() * sizeof(float));
  for (const auto& [key, value] : metadata.entries()) {
    total += sizeof(std::string) + key.size() + value.bytes();
  }
  for (const Value& value : computed) {
    total += value.bytes();
  }
  return total;
}

std::size_t bytes_of(const Rows& rows) {
  std::size_t bytes = 0;
  for (const Row& row : rows) {
    bytes += row.bytes();
  }
  return bytes;
}

void append(Rows& rows, Rows& more) {
  rows.insert(rows.end(), std::make_move_iterator(more.begin()), std::make_move_iterator(more.end()));
  more.clear();
}

bool breaks_tie_before(const Row& a, const Row& b) {
  return std::tie(a.distance, a.id, a.collection, a.computed) <
         std::tie(b.distance, b.id, b.collection, b.computed);
}

}  // namespace csqld
