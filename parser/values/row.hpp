#pragma once

#include <optional>
#include <string>
#include <utility>
#include <vector>

#include <memory>
#include "parser/values/value.hpp"

namespace csqld {

// The parts of a row that a read can leave out. The id always comes.
struct Fields {
  bool document = false;
  bool metadata = false;
  bool embedding = false;
  bool uri = false;

  static Fields all() { return {true, true, true, true}; }
  bool any() const { return *this != Fields{}; }
  bool covers(Fields other) const { return (*this | other) == *this; }
  Fields operator|(Fields other) const {
    return {document || other.document, metadata || other.metadata, embedding || other.embedding,
            uri || other.uri};
  }
  bool operator==(const Fields&) const = default;
};

struct Expression;

// What a value is sure to be, unless it is absent. A time is a string that the query says is a date or a
// timestamp. A stored time is one that a store says is a timestamp, and differs from other values only in its
// order.
enum class ValueType : std::uint8_t { Any, Boolean, Number, Text, Time, StoredTime };

inline bool is_ordered_by_time(ValueType type) {
  return type == ValueType::Time || type == ValueType::StoredTime;
}

// What can be read of a row: one of its own columns, or an expression over them.
struct Column {
  // `Computed` is a value that an operator has put in the row, such as an aggregate or a joined table's key.
  enum class Source : std::uint8_t {
    Id,
    Document,
    Embedding,
    Metadata,
    Distance,
    Collection,
    Uri,
    Key,
    Computed,
    Expression,
  };

  Source source = Source::Id;
  std::string name;      // of a key; a computed value has one only for people to read
  std::size_t slot = 0;  // in Row::computed
  std::shared_ptr<const Expression> expression;
  ValueType type = ValueType::Any;  // it has no part in equality

  static Column builtin(Source source) { return {source, {}, 0}; }
  static Column id() { return builtin(Source::Id); }
  static Column key(std::string name) { return {Source::Key, std::move(name), 0}; }
  static Column computed(std::string name, std::size_t slot, ValueType type = ValueType::Any) {
    return {Source::Computed, std::move(name), slot, nullptr, type};
  }
  static std::optional<Column> builtin_named(std::string_view name);

  // This, as the computed value that an operator has made of it.
  Column passed_on(std::size_t to_slot) const { return computed(to_sql(), to_slot, type); }

  // Null unless it is the same for every row.
  const Value* constant() const;
  Fields needs() const;
  // Whether it is, or is computed from, a column of this source.
  bool reads(Source wanted) const;
  // How many steps it can take for each byte of a row, at worst. None unless it is an expression.
  std::size_t weight() const;
  std::string to_sql() const;
  std::uint64_t hash() const;
  bool operator==(const Column& other) const;
};

std::size_t weight_of(const std::vector<Column>& columns);

struct ColumnHash {
  std::size_t operator()(const Column& column) const { return column.hash(); }
};

// Flat, and sorted by key, as a store may list keys in a different order each time.
class Metadata {
 public:
  using Entry = std::pair<std::string, Value>;

  Metadata() = default;
  // Absent values are dropped, and of two entries with one key the later stays.
  explicit Metadata(std::vector<Entry> entries);

  const Value& operator[](std::string_view key) const;
  const std::vector<Entry>& entries() const { return entries_; }
  std::string to_json() const;
  bool operator==(const Metadata&) const = default;

 private:
  std::vector<Entry> entries_;
};

using Vector = std::vector<float>;

// An id is nearly always a string, and is held as it is. One that is an integer, or absent, is held as text
// that sorts before strings, and as the values do.
std::string id_for(const Value& value);
Value id_value(std::string_view id);
// The id of a row whose key has several parts, such as ["ann",3].
std::string composite_id(const Value::Array& parts);
// As a query would spell it, cut short if it is long.
std::string shown_id(std::string_view id);

struct Row {
  std::string id;  // from id_for()
  Value document;
  Metadata metadata;
  Vector embedding;
  Value uri;
  Value distance;
  std::string_view collection;  // points into the catalog that the query holds
  std::vector<Value> computed;
  // These two are known only if all fields were read.
  std::vector<std::string> inexact;    // the store's columns that hold more than these values do
  std::vector<std::string> null_keys;  // which are missing here, and JSON's null in the store

  // Returns a reference into the row where it can, else to `scratch`.
  const Value& at(const Column& column, Value& scratch) const;
  Value get(const Column& column) const;

  // The same for two rows with the same id, document and metadata.
  std::uint64_t fingerprint() const;
  std::size_t bytes() const;
};

using Rows = std::vector<Row>;

std::size_t bytes_of(const Rows& rows);
// Moves the rows, and leaves `more` empty.
void append(Rows& rows, Rows& more);

// The order of rows that nothing else tells apart: by distance, id, then collection. Groups go by their keys.
bool breaks_tie_before(const Row& a, const Row& b);

}  // namespace csqld
