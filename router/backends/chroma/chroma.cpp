#include "router/backends/chroma/chroma.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "parser/values/value_text.hpp"
#include "router/backends/chroma/cursors.hpp"
#include "router/backends/chroma/records.hpp"
#include "router/backends/chroma/survey.hpp"
#include "router/io/files.hpp"
#include "router/io/workers.hpp"

namespace csqld {
namespace {

class ChromaBackend final : public Backend {
 public:
  explicit ChromaBackend(const BackendSettings& settings)
      : api_(settings, counts()),
        survey_(api_, settings.dialect),
        database_(fmt::format("the database {} of the tenant {}", settings.database, settings.tenant)) {}

  Task<Listing> list(const Call& call) override { return survey_.list(call); }

  // Listing a database that does not exist gives an empty list.
  Task<> check_exists(const Listing& listing, const Call& call) override {
    if (!listing.collections.empty()) {
      co_return;
    }
    try {
      co_await api_.get_from_root(api_.database_path(), call, chroma::require_json);
    } catch (const RemoteFailure& failure) {
      if (failure.status() == 404) {
        throw Error(ErrorCode::BackendFailed, database_ + " does not exist");
      }
      // A key may be good for a database's collections alone.
      if (failure.status() != 401 && failure.status() != 403) {
        throw;
      }
    }
  }

  std::optional<std::string> refusal_to_create(const std::string& name) const override {
    constexpr std::size_t kShortest = 3;
    constexpr std::size_t kLongest = 512;
    const auto is_alphanumeric = [](char c) { return std::isalnum(static_cast<unsigned char>(c)) != 0; };
    const auto is_allowed = [&](char c) { return is_alphanumeric(c) || c == '.' || c == '_' || c == '-'; };
    if (name.size() < kShortest || name.size() > kLongest || !std::ranges::all_of(name, is_allowed) ||
        !is_alphanumeric(name.front()) || !is_alphanumeric(name.back())) {
      return "Chroma takes 3 to 512 letters, digits, dots, hyphens and underscores, with a letter or digit "
             "at each end";
    }
    if (name.find("..") != std::string::npos || Address{name}.is_numeric()) {
      return "Chroma takes no name with two dots in a row, nor an IP address";
    }
    return Backend::refusal_to_create(name);
  }

  Task<CollectionInfo> describe(const std::string& name, const Call& call) override {
    CollectionInfo info;
    const RemoteService::Decode decode = [&](const std::string& body) {
      info = chroma::decode_collection(body);
    };
    Request request;
    co_await api_.send_to(name, std::move(request), call, decode);
    co_return info;
  }

  Task<std::size_t> count_collections(const Call& call) override {
    std::size_t count = 0;
    const RemoteService::Decode decode = [&](const std::string& body) { count = chroma::decode_count(body); };
    Request request{"GET", "_count"};
    co_await api_.send(std::move(request), call, decode);
    co_return count;
  }

  Task<std::size_t> count(const CollectionInfo& collection, const Call& call) override {
    return api_.count(collection.id, call);
  }

  Task<Space> measure_space(const CollectionInfo& collection, std::size_t dimension,
                            const Call& call) override {
    return survey_.measure_space(collection, dimension, call);
  }

  std::unique_ptr<Cursor> open(const CollectionInfo& collection, const std::shared_ptr<const Prepared>& scan,
                               const CursorOptions& options) override {
    return chroma::open_cursor(api_, collection.id,
                               std::static_pointer_cast<const chroma::PreparedScan>(scan), options);
  }

  Task<std::string> blueprint_of(const CollectionInfo& collection, const Call& call) override {
    std::string blueprint;
    const RemoteService::Decode decode = [&](const std::string& body) {
      blueprint = chroma::decode_blueprint(body);
    };
    Request request;
    co_await api_.send_to(collection.name, std::move(request), call, decode);
    co_return blueprint;
  }

  Task<> create(const std::string& name, Space space, const std::string& blueprint,
                const Call& call) override {
    return api_.send({"POST", "", chroma::encode_create(name, space, blueprint)}, call, chroma::require_json);
  }

  // Chroma drops by name, and a drop that landed late would take the successor. So it is renamed first. A
  // rename may land late too, so before that it is marked as a collection that must get no rows.
  Task<> discard_unused(const CollectionInfo& collection, const Call& call) override {
    Request mark{"PUT", "",
                 chroma::encode_record({{std::string(chroma::kDiscardedKey), "about to be replaced"}})};
    co_await api_.send_to(collection.id, std::move(mark), call, chroma::require_json);
    const std::string aside = fmt::format("{}unused_{}", kStatePrefix, unique_token());
    co_await rename(collection, aside, call);
    const CollectionInfo now = co_await describe(aside, call);
    if (now.dimension) {
      co_await rename(collection, collection.name, call);
    } else {
      Request drop{"DELETE"};
      co_await api_.send_to(aside, std::move(drop), call, chroma::require_json);
    }
  }

  Task<> upsert(const CollectionInfo& collection, std::span<const RowChange> changes,
                const Call& call) override {
    // A vector that is sent again is indexed again, and in a cosine collection rounded again.
    std::array<std::vector<RowChange>, 2> by_kind;
    for (const RowChange& row : changes) {
      by_kind.at(row.keeps_vector() ? 1 : 0).push_back(row);
    }
    for (std::span<const RowChange> rest : by_kind) {
      while (!rest.empty()) {
        const char* path = rest.front().keeps_vector() ? "/update" : "/upsert";
        std::string body;
        const std::function<void()> encode = [&] {
          body = chroma::encode_upsert(rest, api_.rows_per_write());
        };
        co_await offload(encode);
        co_await change(collection, path, std::move(body), call);
      }
    }
  }

  Task<> remove(const CollectionInfo& collection, std::span<const std::string> ids,
                const Call& call) override {
    while (!ids.empty()) {
      const std::size_t count = std::min(ids.size(), api_.rows_per_write());
      co_await change(collection, "/delete", chroma::encode_ids(ids.first(count)), call);
      ids = ids.subspan(count);
    }
  }

  RecordStore& records() override { return *records_; }

 private:
  Task<> rename(const CollectionInfo& collection, const std::string& name, const Call& call) {
    return api_.send_to(collection.id, {"PUT", "", fmt::format(R"({{"new_name":{}}})", to_json(name))}, call,
                        chroma::require_json);
  }

  Task<> change(const CollectionInfo& collection, const char* path, std::string body, const Call& call) {
    return api_.send_to(collection.id, {"POST", path, std::move(body)}, call, chroma::require_json);
  }

  chroma::Api api_;
  chroma::Survey survey_;
  std::string database_;
  std::unique_ptr<RecordStore> records_ = chroma::make_record_store(api_);
};

}  // namespace

std::shared_ptr<Backend> make_chroma_backend(const BackendSettings& settings) {
  return std::make_shared<ChromaBackend>(settings);
}

}  // namespace csqld
