#include "router/backends/chroma/chroma.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "router/backends/chroma/wire.hpp"
#include "router/io/concurrently.hpp"
#include "router/io/json_reader.hpp"

namespace csqld {
namespace {

void require_at_most(const Rows& rows, std::size_t limit) {
  if (rows.size() > limit) {
    throw MalformedJson("it has more rows than were asked for");
  }
}

bool says(const Error& error, std::string_view words) {
  return std::string_view(error.what()).find(words) != std::string_view::npos;
}

class ChromaBackend final : public Backend {
 public:
  explicit ChromaBackend(const BackendSettings& settings)
      : limits_(settings.limits),
        root_(fmt::format("/api/v2/tenants/{}/databases/{}/collections", percent_encode(settings.tenant),
                          percent_encode(settings.database))),
        service_(settings.endpoint, "X-Chroma-Token: ", limits_.max_concurrent_reads, &counts()) {}

  Task<Listing> list(const Call& call) override {
    // A collection dropped between two pages would shift another out of sight, so pages overlap by one.
    const std::size_t page_size =
        limits_.max_results <= 1000 ? std::min<std::size_t>(100, limits_.max_results) : 1000;
    std::vector<CollectionInfo> all;
    for (bool more = true; more;) {
      const std::size_t offset = all.empty() ? 0 : all.size() - 1;
      std::vector<CollectionInfo> page;
      const RemoteService::Decode decode = [&](const std::string& body) {
        page = chroma::decode_collections(body);
      };
      co_await send("GET", fmt::format("?limit={}&offset={}", page_size, offset), call, decode);
      if (!all.empty() && (page.empty() || page.front().id != all.back().id)) {
        all.clear();
        continue;
      }
      more = page.size() == page_size;
      all.resize(offset);
      std::ranges::move(page, std::back_inserter(all));
    }
    Listing listing;
    for (CollectionInfo& info : all) {
      if (info.name.starts_with(kStatePrefix)) {
        ++listing.state_collections;
      } else {
        listing.collections[info.name] = std::move(info);
      }
    }
    co_return listing;
  }

  Task<CollectionInfo> describe(const std::string& name, const Call& call) override {
    CollectionInfo info{name, name, {}, {}};
    const RemoteService::Decode decode = [&](const std::string& body) {
      info = chroma::decode_collection(body);
    };
    co_await send_to(info, "", std::string(), call, decode);
    co_return info;
  }

  Task<std::size_t> count_collections(const Call& call) override {
    std::size_t count = 0;
    const RemoteService::Decode decode = [&](const std::string& body) { count = chroma::decode_count(body); };
    co_await send("GET", std::string("_count"), call, decode);
    co_return count;
  }

  Task<std::size_t> count(const CollectionInfo& collection, const Call& call) override {
    std::size_t count = 0;
    const RemoteService::Decode decode = [&](const std::string& body) { count = chroma::decode_count(body); };
    co_await send_to(collection, "/count", std::string(), call, decode);
    co_return count;
  }

  Task<Rows> get(const CollectionInfo& collection, const Selection& selection, Fields fields, Page page,
                 const Call& call) override {
    Rows rows;
    const RemoteService::Decode decode = [&](const std::string& body) {
      rows = chroma::decode_get(body, fields);
      require_at_most(rows, page.limit);
    };
    co_await send_to(collection, "/get", chroma::encode_get(selection, fields, page), call, decode);
    co_return rows;
  }

  Task<Rows> nearest(const CollectionInfo& collection, const Selection& selection, const QueryVector& vector,
                     Fields fields, std::size_t limit, const Call& call) override {
    return selection.ids.empty() ? query(collection, selection, vector, fields, limit, call)
                                 : query_among_ids(collection, selection, vector, fields, limit, call);
  }

  Task<> create(const std::string& name, Space space, const Call& call) override {
    co_await get_or_create(name, space, call);
  }

  Task<> upsert(const CollectionInfo& collection, std::span<const RowChange> changes,
                const Call& call) override {
    while (!changes.empty()) {
      std::string body;
      const std::function<void()> encode = [&] { body = chroma::encode_upsert(changes, rows_per_write()); };
      co_await offload(encode);
      co_await send_to(collection, "/upsert", std::move(body), call, any_json_);
    }
  }

  Task<> remove(const CollectionInfo& collection, std::span<const std::string> ids,
                const Call& call) override {
    while (!ids.empty()) {
      const std::size_t count = std::min(ids.size(), rows_per_write());
      co_await send_to(collection, "/delete", chroma::encode_ids(ids.first(count)), call, any_json_);
      ids = ids.subspan(count);
    }
  }

  // A record is the metadata of a collection without rows, which Chroma replaces in one step.
  Task<std::optional<TableState::Record>> read_record(const std::string& name, const Call& call) override {
    std::optional<TableState::Record> record;
    const RemoteService::Decode decode = [&](const std::string& body) {
      record = chroma::decode_record(body);
    };
    try {
      co_await send("GET", fmt::format("/{}{}", kStatePrefix, name), call, decode);
    } catch (const RemoteFailure& failure) {
      if (failure.status() != 404 || !says(failure, "does not exist")) {
        throw;
      }
    }
    co_return record;
  }

  Task<> write_record(const std::string& name, const TableState::Record& record, const Call& call) override {
    const std::string full_name = std::string(kStatePrefix) + name;
    const CollectionInfo holder = co_await get_or_create(full_name, Space::L2, call);
    co_await send("PUT", "/" + percent_encode(holder.id), chroma::encode_record(record), call, any_json_);
  }

 private:
  std::size_t rows_per_write() const { return std::min(limits_.max_write_rows, limits_.max_results); }

  Task<> send(std::string_view method, std::string path, const Call& call,
              const RemoteService::Decode& decode) {
    return send(method, std::move(path), {}, call, decode);
  }

  Task<> send(std::string_view method, std::string path, std::string body, const Call& call,
              const RemoteService::Decode& decode) {
    Request request{method, root_ + path, std::move(body), {}, {}};
    co_await service_.call(request, 0, call, decode);
  }

  Task<> send_to(const CollectionInfo& collection, std::string_view operation, std::string body,
                 const Call& call, const RemoteService::Decode& decode) {
    Request request{body.empty() ? "GET" : "POST", root_ + '/' + percent_encode(collection.id), {}, {}, {}};
    request.path += operation;
    request.body = std::move(body);
    try {
      co_await service_.call(request, hash_bytes(collection.id), call, decode);
    } catch (const RemoteFailure& failure) {
      if (failure.status() == 404) {
        throw CollectionChanged(ErrorCode::BackendFailed, failure.what());
      }
      if (failure.status() == 400 && says(failure, "dimension")) {
        throw CollectionChanged(ErrorCode::InvalidQuery, failure.what());
      }
      throw;
    }
  }

  Task<CollectionInfo> get_or_create(const std::string& name, Space space, const Call& call) {
    CollectionInfo info;
    const RemoteService::Decode decode = [&](const std::string& body) {
      info = chroma::decode_collection(body);
    };
    co_await send("POST", std::string(), chroma::encode_create(name, space), call, decode);
    co_return info;
  }

  Task<Rows> query(const CollectionInfo& collection, const Selection& selection, const QueryVector& vector,
                   Fields fields, std::size_t limit, const Call& call) {
    Rows rows;
    const RemoteService::Decode decode = [&](const std::string& body) {
      rows = chroma::decode_query(body, fields);
      require_at_most(rows, limit);
    };
    co_await send_to(collection, "/query", chroma::encode_query(selection, vector, fields, limit), call,
                     decode);
    co_return rows;
  }

  // A query fails if it names an id that the collection lacks, so it gets only ids just seen there.
  Task<Rows> query_among_ids(const CollectionInfo& collection, const Selection& selection,
                             const QueryVector& vector, Fields fields, std::size_t limit, const Call& call) {
    constexpr int kMostTries = 3;
    const Page all{0, selection.ids.size()};
    const Fields only_ids;
    for (int tries = 1;; ++tries) {
      Rows found = co_await get(collection, selection, only_ids, all, call);
      Selection present;
      for (Row& row : found) {
        present.ids.push_back(std::move(row.id));
      }
      if (present.ids.empty()) {
        co_return found;
      }
      try {
        co_return co_await query(collection, present, vector, fields, limit, call);
      } catch (const RemoteFailure& failure) {
        if (tries == kMostTries || !says(failure, "Error finding id")) {
          throw;
        }
      }
    }
  }

  BackendLimits limits_;
  std::string root_;
  RemoteService service_;
  // A gateway's page with status 200 must not pass for a write that was done.
  RemoteService::Decode any_json_ = [](const std::string& body) {
    if (!body.empty()) {
      const JsonDocument parsed(body);
    }
  };
};

}  // namespace

std::shared_ptr<Backend> make_chroma_backend(const BackendSettings& settings) {
  return std::make_shared<ChromaBackend>(settings);
}

}  // namespace csqld
