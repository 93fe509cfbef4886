#pragma once

#include <span>
#include <string>

#include "router/backends/backend.hpp"
#include "router/backends/chroma/dialect.hpp"
#include "router/backends/chroma/offset_pager.hpp"

// The bodies of Chroma's HTTP API, version 2. The decoders throw MalformedJson.
namespace csqld::chroma {

// In the metadata of a collection that is about to be replaced.
inline constexpr std::string_view kDiscardedKey = "csqld_discarded";

struct ListedCollection {
  CollectionInfo info;
  struct Traits {
    bool distributed = false;
    bool in_old_form = false;  // as 0.x and the first 1.0 releases describe one
    Indexes indexes;
    std::optional<KeyKinds> keys;
  } traits;
};

std::string encode_get(const Selection& selection, Fields fields, Page page);
std::string encode_query(const Selection& selection, const QueryVector& vector, Fields fields,
                         std::size_t limit);
std::string encode_ids(std::span<const std::string> ids);
// Encodes as many of the changes as fit one request, and drops those from the span. They must agree in
// `keeps_vector`.
std::string encode_upsert(std::span<const RowChange>& changes, std::size_t max_rows);
std::string encode_create(const std::string& name, Space space, const std::string& blueprint);
std::string encode_record(const TableState::Record& record);

Rows decode_get(std::string_view body, Fields fields);
Rows decode_query(std::string_view body, Fields fields);
std::size_t decode_count(std::string_view body);
std::vector<ListedCollection> decode_collections(std::string_view body);
CollectionInfo decode_collection(std::string_view body);
// The texts in a collection's metadata.
TableState::Record decode_record(std::string_view body);
std::string decode_blueprint(std::string_view body);

}  // namespace csqld::chroma
