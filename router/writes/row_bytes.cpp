#include "router/writes/row_bytes.hpp"

#include <bit>
#include <cstring>

#include "parser/values/value_text.hpp"
#include "router/io/json_reader.hpp"

namespace csqld {
namespace {

static_assert(std::endian::native == std::endian::little);

void append_raw(std::string& out, const void* data, std::size_t size) {
  out.append(static_cast<const char*>(data), size);
}

}  // namespace

void append_number(std::string& out, std::uint64_t number) {
  append_raw(out, &number, sizeof number);
}

void append_text(std::string& out, std::string_view text) {
  append_number(out, text.size());
  out += text;
}

void append_row(std::string& out, const Row& row) {
  append_text(out, row.id);
  append_text(out, to_json(row.document));
  append_text(out, row.metadata.to_json());
  append_text(out, to_json(row.uri));
  append_number(out, row.embedding.size() * sizeof(float));
  append_raw(out, row.embedding.data(), row.embedding.size() * sizeof(float));
}

std::string_view ByteReader::take(std::size_t count) {
  if (count > rest_.size()) {
    throw MalformedJson("it ends too soon");
  }
  const std::string_view taken = rest_.substr(0, count);
  rest_.remove_prefix(count);
  return taken;
}

std::uint64_t ByteReader::number() {
  std::uint64_t number = 0;
  std::memcpy(&number, take(sizeof number).data(), sizeof number);
  return number;
}

Row ByteReader::row() {
  Row row{.id = std::string(text())};
  row.document = to_value(JsonDocument(text()).root());
  row.metadata = to_metadata(JsonDocument(text()).root());
  row.uri = to_value(JsonDocument(text()).root());
  const std::string_view vector = text();
  row.embedding.resize(vector.size() / sizeof(float));
  if (!row.embedding.empty()) {
    std::memcpy(row.embedding.data(), vector.data(), row.embedding.size() * sizeof(float));
  }
  return row;
}

}  // namespace csqld
