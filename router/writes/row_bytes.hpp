#pragma once

#include <string>

#include "parser/values/row.hpp"

// Rows as the journal and spool files hold them. Every number is little-endian, and a text has its length
// before it.
namespace csqld {

void append_number(std::string& out, std::uint64_t number);
void append_text(std::string& out, std::string_view text);
// Its id, document, metadata and URI as texts, the last three in JSON; then its vector's bytes as a text.
void append_row(std::string& out, const Row& row);

// Takes from the front of some bytes. It throws a MalformedJson if they are not what is asked for.
class ByteReader {
 public:
  explicit ByteReader(std::string_view bytes) : rest_(bytes) {}

  bool done() const { return rest_.empty(); }
  std::uint64_t number();
  std::string_view text() { return take(number()); }
  Row row();

 private:
  std::string_view take(std::size_t count);

  std::string_view rest_;
};

}  // namespace csqld
