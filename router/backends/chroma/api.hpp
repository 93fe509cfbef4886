#pragma once

#include "router/backends/chroma/wire.hpp"
#include "router/io/http/remote_service.hpp"

namespace csqld::chroma {

// A search named an id that the collection lacks.
class UnknownId : public RemoteFailure {
 public:
  using RemoteFailure::RemoteFailure;
};

// The requests of one database, over version 2 of Chroma's HTTP API. Safe to share between loops.
class Api {
 public:
  struct Reply {
    Rows rows;
    std::size_t bytes = 0;
  };

  Api(const BackendSettings& settings, CallCounts& counts);

  const BackendLimits& limits() const { return limits_; }
  std::size_t rows_per_write() const { return std::min(limits_.max_write_rows, limits_.max_results); }

  // Distributed Chroma's quota of reads is for each collection. A single node's is for all together.
  void limit_reads_per_collection(bool per_collection);

  // `path` is whole, such as "/api/v2/version".
  Task<> get_from_root(std::string path, const Call& call, const RemoteService::Decode& decode);
  const std::string& database_path() const { return database_path_; }
  // `path` follows ".../collections".
  Task<> send(Request request, const Call& call, const RemoteService::Decode& decode);
  // `path` follows the collection's id. Throws a CollectionChanged if that is no longer known.
  Task<> send_to(const std::string& id, Request request, const Call& call,
                 const RemoteService::Decode& decode);

  // The reads, which are listed in the call's log. They throw a ReplyTooLarge past `max_bytes`.
  Task<std::size_t> count(const std::string& id, const Call& call);
  Task<Reply> get(const std::string& id, const Selection& selection, Fields fields, Page page,
                  std::size_t max_bytes, const Call& call);
  Task<Reply> query(const std::string& id, const Selection& selection, const CursorOptions& options,
                    std::size_t max_bytes, const Call& call);

 private:
  using DecodeRows = Rows (*)(std::string_view, Fields);
  Task<Reply> read(const std::string& id, Request request, const Selection& selection, Fields fields,
                   std::size_t limit, DecodeRows decode_rows, const Call& call);

  BackendLimits limits_;
  std::string database_path_;
  std::string root_;
  RemoteService service_;
};

// For a reply that says nothing: a gateway's page with status 200 must not pass for a write that was done.
extern const RemoteService::Decode require_json;

// Chroma tells its failures apart only in their text.
bool says(const RemoteFailure& failure, std::string_view words);

}  // namespace csqld::chroma
