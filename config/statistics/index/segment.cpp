#include "config/statistics/index/segment.hpp"

namespace csqld {

std::string Segment::encode(const Rows& rows, Space space) {
  std::vector<std::string_view> ids;
  ids.reserve(rows.size());
  for (const Row& row : rows) {
    ids.emplace_back(row.id);
  }
  ArrayWriter out;
  out.put_texts(ids);
  KeyColumns::write(out, rows);
  ByteVectors::write(out, rows, space);
  Postings::write(out, rows);
  return out.take();
}

Segment::Segment(ArrayReader in, std::shared_ptr<const void> owner)
    : owner_(std::move(owner)), ids_(in.take_texts()), keys_(in), vectors_(in), words_(in) {}

Row Segment::row(std::size_t number, const KeyNames& names, std::string_view collection) const {
  std::vector<Metadata::Entry> entries;
  const std::size_t count = names ? names->size() : keys_.all().size();
  for (std::size_t at = 0; at < count; ++at) {
    const KeyColumn* column = names ? keys_.find((*names)[at]) : &keys_.all()[at];
    if (column != nullptr && column->codes[number] != 0) {
      entries.emplace_back(column->name, column->value_in(number));
    }
  }
  return {.id = std::string(id(number)), .metadata = Metadata(std::move(entries)), .collection = collection};
}

}  // namespace csqld
