// Any bytes, as a reply from Chroma or as rows from a client, are either decoded or refused.
#include "router/backends/chroma/wire.hpp"
#include "router/backends/row_lines.hpp"
#include "router/io/json_reader.hpp"

namespace {

void decode_as(unsigned choice, std::string_view body) {
  namespace chroma = csqld::chroma;
  const csqld::Fields fields{(choice & 8U) != 0, (choice & 16U) != 0, (choice & 32U) != 0,
                             (choice & 64U) != 0};
  csqld::Rows rows;
  switch (choice % 8) {
    case 0:
      rows = chroma::decode_get(body, fields);
      break;
    case 1:
      rows = chroma::decode_query(body, fields);
      break;
    case 2:
      chroma::decode_collections(body);
      break;
    case 3:
      chroma::decode_record(body);
      break;
    case 4:
      chroma::decode_count(body);
      break;
    default:
      csqld::read_row_lines(body);
  }
  for (const csqld::Row& row : rows) {
    row.fingerprint();
    row.metadata.to_json();
  }
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const char* data, std::size_t size) {
  if (size == 0) {
    return -1;
  }
  try {
    decode_as(static_cast<unsigned char>(data[0]), {data + 1, size - 1});
  } catch (const csqld::MalformedJson&) {
    return 0;
  } catch (const csqld::Error&) {
    return 0;
  }
  return 0;
}
