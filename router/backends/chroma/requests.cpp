#include <fmt/core.h>

#include "parser/values/value_text.hpp"
#include "router/backends/chroma/wire.hpp"

namespace csqld::chroma {
namespace {

void append_separator(std::string& list) {
  if (list.back() != '[' && list.back() != '{') {
    list += ',';
  }
}

void append_ids(std::string& body, std::span<const std::string> ids) {
  body += R"("ids":[)";
  for (const std::string& id : ids) {
    append_separator(body);
    append_json_string(body, id);
  }
  body += ']';
}

// Leaves the "include" list open.
std::string begin_read(const Selection& selection, Fields fields) {
  std::string body = "{";
  body.reserve(128 + selection.where.size());
  if (!selection.ids.empty()) {
    append_ids(body, selection.ids);
    body += ',';
  }
  if (!selection.where.empty()) {
    body.append(R"("where":)").append(selection.where).append(",");
  }
  body += R"("include":[)";
  for (const auto& [wanted, name] :
       {std::pair(fields.document, R"("documents")"), std::pair(fields.metadata, R"("metadatas")"),
        std::pair(fields.embedding, R"("embeddings")"), std::pair(fields.uri, R"("uris")")}) {
    if (wanted) {
      append_separator(body);
      body += name;
    }
  }
  return body;
}

void append_metadata(std::string& list, const RowChange& change) {
  std::string object = change.row->metadata.to_json();
  object.pop_back();
  for (const std::string& key : change.removed_keys()) {
    append_separator(object);
    append_json_string(object, key);
    object += ":null";
  }
  list += object == "{" ? "null" : object + '}';
}

}  // namespace

std::string encode_get(const Selection& selection, Fields fields, Page page) {
  std::string body = begin_read(selection, fields);
  body.append(R"(],"limit":)").append(std::to_string(page.limit));
  body.append(R"(,"offset":)").append(std::to_string(page.offset)).append("}");
  return body;
}

std::string encode_query(const Selection& selection, const QueryVector& vector, Fields fields,
                         std::size_t limit) {
  std::string body = begin_read(selection, fields);
  append_separator(body);
  body.append(R"("distances"],"n_results":)").append(std::to_string(limit));
  body.append(R"(,"query_embeddings":[)").append(vector.json()).append("]}");
  return body;
}

std::string encode_ids(std::span<const std::string> ids) {
  std::string body = "{";
  append_ids(body, ids);
  return body + '}';
}

std::string encode_upsert(std::span<const RowChange>& changes, std::size_t max_rows) {
  constexpr std::size_t kEnoughBytes = std::size_t{8} << 20U;
  const bool with_vectors = !changes.front().keeps_vector();
  std::string ids = "[";
  std::string embeddings = "[";
  std::string documents = "[";
  std::string metadatas = "[";
  std::string uris = "[";
  for (std::size_t rows = 0; !changes.empty() && rows < max_rows &&
                             embeddings.size() + documents.size() + metadatas.size() < kEnoughBytes;
       ++rows) {
    const Row& row = *changes.front().row;
    for (std::string* list : {&ids, &embeddings, &documents, &metadatas, &uris}) {
      append_separator(*list);
    }
    append_json_string(ids, row.id);
    append_json_vector(embeddings, with_vectors ? std::span(row.embedding) : std::span<const float>());
    append_json(documents, row.document);
    append_metadata(metadatas, changes.front());
    append_json(uris, row.uri);
    changes = changes.subspan(1);
  }
  return fmt::format(R"({{"ids":{}],"embeddings":{},"documents":{}],"metadatas":{}],"uris":{}]}})", ids,
                     with_vectors ? embeddings + "]" : "null", documents, metadatas, uris);
}

std::string encode_record(const TableState::Record& record) {
  return R"({"new_metadata":)" + Metadata({record.begin(), record.end()}).to_json() + '}';
}

}  // namespace csqld::chroma
