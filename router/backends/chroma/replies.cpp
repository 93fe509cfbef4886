#include <fmt/core.h>

#include "router/backends/chroma/wire.hpp"
#include "router/io/json_reader.hpp"

namespace csqld::chroma {
namespace {

// A reply holds parallel lists. A query's reply wraps each in one more list, for its one vector.
class ReplyColumns {
 public:
  ReplyColumns(JsonElement root, bool wrapped) : root_(root), wrapped_(wrapped) {
    const auto ids = column("ids");
    rows_.reserve(ids.size());
    for (const JsonElement id : ids) {
      rows_.emplace_back().id = text_of(id, "an id");
    }
  }

  template <class Assign>
  void read(std::string_view name, Assign assign) {
    auto row = rows_.begin();
    for (const JsonElement cell : column(name)) {
      if (row == rows_.end()) {
        throw MalformedJson(fmt::format("it has more {} than ids", name));
      }
      assign(*row++, cell);
    }
    if (row != rows_.end()) {
      throw MalformedJson(fmt::format("it has fewer {} than ids", name));
    }
  }

  Rows finish(Fields fields) {
    const auto text_or_absent = [](JsonElement cell) {
      return cell.is_null() ? Value() : Value(text_of(cell, "a document"));
    };
    if (fields.document) {
      read("documents", [&](Row& row, JsonElement cell) { row.document = text_or_absent(cell); });
    }
    if (fields.metadata) {
      read("metadatas", [](Row& row, JsonElement cell) { row.metadata = to_metadata(cell); });
    }
    if (fields.embedding) {
      read("embeddings", [](Row& row, JsonElement cell) { row.embedding = vector_of(cell, "an embedding"); });
    }
    if (fields.uri) {
      read("uris", [&](Row& row, JsonElement cell) { row.uri = text_or_absent(cell); });
    }
    return std::move(rows_);
  }

 private:
  simdjson::dom::array column(std::string_view name) const {
    const auto list = array_of(member(root_, name), name);
    if (!wrapped_) {
      return list;
    }
    if (list.size() != 1) {
      throw MalformedJson(fmt::format("{} must hold one list", name));
    }
    return array_of(*list.begin(), name);
  }

  JsonElement root_;
  bool wrapped_;
  Rows rows_;
};

}  // namespace

Rows decode_get(std::string_view body, Fields fields) {
  const JsonDocument document(body);
  return ReplyColumns(document.root(), false).finish(fields);
}

Rows decode_query(std::string_view body, Fields fields) {
  const JsonDocument document(body);
  ReplyColumns columns(document.root(), true);
  columns.read("distances", [](Row& row, JsonElement cell) {
    if (cell.is_null()) {
      throw Error(ErrorCode::InvalidQuery,
                  "a distance overflows 32-bit floats; the vector's numbers are too large");
    }
    if (!cell.is_number()) {
      throw MalformedJson("a distance must be a number");
    }
    row.distance = cell.get_double().value_unsafe();
  });
  return columns.finish(fields);
}

std::size_t decode_count(std::string_view body) {
  return count_of(JsonDocument(body).root(), "the count");
}

TableState::Record decode_record(std::string_view body) {
  const JsonDocument document(body);
  TableState::Record record;
  if (const auto metadata = find_member(document.root(), "metadata")) {
    for (const auto [key, value] : object_of(*metadata, "metadata")) {
      record[std::string(key)] = text_of(value, key);
    }
  }
  return record;
}

}  // namespace csqld::chroma
