#include "router/backends/backend.hpp"

#include "parser/values/value_text.hpp"
#include "router/backends/chroma/chroma.hpp"
#include "router/backends/embedded/embedded.hpp"
#include "router/backends/postgres/postgres.hpp"

namespace csqld {
namespace {

[[noreturn]] void refuse_write() {
  throw Error(ErrorCode::Forbidden, "the backend is read-only");
}

}  // namespace

const std::string& QueryVector::json() const {
  std::call_once(is_serialised_, [this] { append_json_vector(json_, numbers); });
  return json_;
}

std::vector<std::string> RowChange::removed_keys() const {
  std::vector<std::string> keys;
  for (const auto& [key, value] : (stored != nullptr ? stored : row)->metadata.entries()) {
    if (row->metadata[key].is_absent()) {
      keys.push_back(key);
    }
  }
  return keys;
}

void throw_changed_meanwhile(std::string_view id) {
  throw Error(ErrorCode::Conflict,
              "another program has just changed the row " + shown_id(id) + "; try again");
}

std::optional<std::string> Backend::refusal_to_create(const std::string& name) const {
  return name.starts_with(kStatePrefix)
             ? std::optional<std::string>("csqld keeps names that start so for its state")
             : std::nullopt;
}

Task<> Backend::create(const std::string& /*name*/, Space /*space*/, const std::string& /*blueprint*/,
                       const Call& /*call*/) {
  refuse_write();
}
Task<> Backend::discard_unused(const CollectionInfo& /*collection*/, const Call& /*call*/) {
  refuse_write();
}
Task<> Backend::upsert(const CollectionInfo& /*collection*/, std::span<const RowChange> /*changes*/,
                       const Call& /*call*/) {
  refuse_write();
}
Task<> Backend::remove(const CollectionInfo& /*collection*/, std::span<const std::string> /*ids*/,
                       const Call& /*call*/) {
  refuse_write();
}
Task<std::unique_ptr<Transaction>> Backend::begin(std::span<const CollectionInfo* const> /*collections*/,
                                                  const Call& /*call*/) {
  refuse_write();
}
RecordStore& Backend::records() {
  refuse_write();
}

std::shared_ptr<Backend> make_backend(const BackendSettings& settings) {
  if (settings.type == BackendSettings::Type::Embedded) {
    return make_embedded_backend(read_collection_files(settings.path), settings);
  }
  return settings.type == BackendSettings::Type::Postgres ? make_postgres_backend(settings)
                                                          : make_chroma_backend(settings);
}

}  // namespace csqld
