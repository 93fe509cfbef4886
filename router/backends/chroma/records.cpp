// A record is Base64 in the documents of one or more rows. Its first row is added last, under the record's
// own name, and Chroma ignores an `add` of an id that exists. That is the put-if-absent which the journal
// needs.

#include "router/backends/chroma/records.hpp"

#include <fmt/core.h>

#include "parser/values/value_text.hpp"
#include "router/io/files.hpp"
#include "router/io/json_reader.hpp"
#include "router/io/workers.hpp"

namespace csqld::chroma {
namespace {

// Chroma Cloud takes 16 kB in a document.
constexpr std::size_t kBytesPerPart = 11'700;
constexpr std::string_view kLogPrefix = "log-";

std::string part_id(std::string_view name, std::string_view digest, std::int64_t part) {
  return part == 0 ? std::string(name) : fmt::format("{}.{}.{}", name, digest, part);
}

// The first row comes last.
Rows split_into_rows(const std::string& name, std::string_view bytes, const Value& number) {
  const std::string digest = fmt::format("{:016x}", hash_bytes(bytes));
  const std::size_t parts = 1 + (bytes.size() / kBytesPerPart);
  Rows rows;
  for (std::size_t part = parts; part-- > 0;) {
    Row& row = rows.emplace_back(Row{.id = part_id(name, digest, static_cast<std::int64_t>(part))});
    row.document = to_base64(bytes.substr(part * kBytesPerPart, kBytesPerPart));
    row.metadata = Metadata({{"name", name}, {"number", number}, {"digest", digest}, {"parts", parts}});
    // An index of equal vectors is slow to add to.
    row.embedding = {static_cast<float>(hash_bytes(row.id) % 1'000'000)};
  }
  return rows;
}

// By name. One that lacks a part is empty.
std::map<std::string, std::string> join_rows(const Rows& rows) {
  std::map<std::string_view, const Row*> by_id;
  for (const Row& row : rows) {
    by_id[row.id] = &row;
  }
  std::map<std::string, std::string> records;
  for (const Row& first : rows) {
    const Value& digest = first.metadata["digest"];
    const Value& parts = first.metadata["parts"];
    if (first.metadata["name"] != Value(first.id) || !digest.is_string() || !parts.is_integer()) {
      continue;
    }
    std::string& bytes = records[first.id];
    for (std::int64_t part = 0; part < parts.integer(); ++part) {
      const auto row = by_id.find(part_id(first.id, digest.string(), part));
      if (row == by_id.end() || !row->second->document.is_string()) {
        bytes.clear();
        break;
      }
      bytes += from_base64(row->second->document.string());
    }
  }
  return records;
}

class ChromaRecords final : public RecordStore {
 public:
  explicit ChromaRecords(Api& api) : api_(api) {}

  Task<Log> read_from(std::uint64_t number, const Call& call) override {
    // Between two pages, the log may have run so far that a record's parts were trimmed.
    constexpr int kMostReads = 3;
    const std::string where = fmt::format(R"({{"number":{{"$gte":{}}}}})", number);
    Log log;
    for (int reads = 0; reads < kMostReads && (reads == 0 || (!log.empty() && log.rbegin()->second.empty()));
         ++reads) {
      const Rows rows = co_await select(where, kWhole, call);
      log.clear();
      for (auto& [name, bytes] : join_rows(rows)) {
        log[std::strtoull(name.substr(std::min(name.size(), kLogPrefix.size())).c_str(), nullptr, 10)] =
            std::move(bytes);
      }
    }
    co_return log;
  }

  Task<> append(std::uint64_t number, const std::string& bytes, const Call& call) override {
    return add(fmt::format("{}{}", kLogPrefix, number), bytes, static_cast<std::int64_t>(number), call);
  }

  Task<> trim_below(std::uint64_t number, const Call& call) override {
    return post("/delete", fmt::format(R"({{"where":{{"number":{{"$lt":{}}}}}}})", number), call);
  }

  Task<> put(const std::string& name, const std::string& bytes, const Call& call) override {
    return add(name, bytes, Value(), call);
  }

  Task<std::optional<std::string>> get(const std::string& name, const Call& call) override {
    const std::string where = fmt::format(R"({{"name":{}}})", to_json(name));
    const Rows rows = co_await select(where, kWhole, call);
    std::string bytes;
    const std::function<void()> join = [&] { bytes = std::move(join_rows(rows)[name]); };
    co_await offload_if(rows.size() > 8, join, call.budget);
    co_return bytes.empty() ? std::nullopt : std::optional(std::move(bytes));
  }

  Task<std::vector<std::string>> names(const Call& call) override {
    const std::string everything;
    const csqld::Fields only_ids;
    const Rows rows = co_await select(everything, only_ids, call);
    std::set<std::string> names;
    for (const Row& row : rows) {
      if (!row.id.starts_with(kLogPrefix)) {
        names.insert(row.id.substr(0, row.id.find('.')));
      }
    }
    co_return std::vector<std::string>(names.begin(), names.end());
  }

  Task<> remove(const std::vector<std::string>& names, const Call& call) override {
    constexpr std::ptrdiff_t kNamesAtOnce = 8;
    for (auto next = names.begin(); next != names.end();) {
      const auto end = next + std::min(kNamesAtOnce, names.end() - next);
      std::string body =
          fmt::format(R"({{"where":{{"name":{{"$in":{}}}}}}})", to_json(Value(Value::Array(next, end))));
      next = end;
      co_await post("/delete", std::move(body), call);
    }
  }

  // It is in the collection's metadata, so that a replica with nothing to learn reads no rows.
  Task<std::string> last_signal(const Call& call) override {
    std::optional<Holder> holder = co_await describe(name_, call);
    set_id(holder ? holder->id : "");
    co_return holder ? holder->fields["signal"] : std::string();
  }

  // A mark that landed a second time, late, could hide the marks in between.
  Task<> signal(const Call& call) override {
    constexpr int kMostTries = 3;
    const std::string id = co_await id_to_write(call);
    for (int tries = 1;; ++tries) {
      Request request{
          .method = "PUT", .body = encode_record({{"signal", unique_token()}}), .at_most_once = true};
      try {
        co_await api_.send_to(id, std::move(request), call, require_json);
        co_return;
      } catch (const RemoteFailure&) {
        if (tries == kMostTries) {
          throw;
        }
      }
    }
  }

  Task<std::optional<Fields>> take_over_state(const std::string& name, const Call& call) override {
    const std::string full_name = std::string(kStatePrefix) + name;
    std::optional<Holder> holder = co_await describe(full_name, call);
    if (!holder || holder->fields.empty()) {
      co_return std::nullopt;
    }
    if (holder->fields["format"] == "1") {
      holder->fields["format"] = TableState::kTakenOver;
      Request request{.method = "PUT", .body = encode_record(holder->fields)};
      co_await api_.send_to(holder->id, std::move(request), call, require_json);
    }
    co_return std::move(holder->fields);
  }

 private:
  static constexpr csqld::Fields kWhole{.document = true, .metadata = true};

  struct Holder {
    std::string id;
    Fields fields;
  };

  std::string known_id() {
    const std::scoped_lock lock(mutex_);
    return id_;
  }

  void set_id(std::string id) {
    const std::scoped_lock lock(mutex_);
    id_ = std::move(id);
  }

  Task<std::optional<Holder>> describe(const std::string& name, const Call& call) {
    std::optional<Holder> holder;
    const RemoteService::Decode decode = [&](const std::string& body) {
      holder = {decode_collection(body).id, decode_record(body)};
    };
    try {
      Request request{"GET", "/" + name};
      co_await api_.send(std::move(request), call, decode);
    } catch (const RemoteFailure& failure) {
      if (failure.status() != 404 || !says(failure, "does not exist")) {
        throw;
      }
    }
    co_return holder;
  }

  Task<std::string> id_to_write(const Call& call) {
    if (known_id().empty()) {
      const RemoteService::Decode decode = [&](const std::string& body) {
        set_id(decode_collection(body).id);
      };
      Request request{"POST", "", fmt::format(R"({{"name":{},"get_or_create":true}})", to_json(name_))};
      co_await api_.send(std::move(request), call, decode);
    }
    co_return known_id();
  }

  Task<> post(const char* path, std::string body, const Call& call) {
    const std::string id = co_await id_to_write(call);
    Request request{"POST", path, std::move(body)};
    co_await api_.send_to(id, std::move(request), call, require_json);
  }

  Task<> add(std::string name, const std::string& bytes, Value number, const Call& call) {
    Rows rows;
    const std::function<void()> split = [&] { rows = split_into_rows(name, bytes, number); };
    co_await offload_if(bytes.size() > 8 * kBytesPerPart, split, call.budget);
    std::vector<RowChange> changes;
    for (const Row& row : rows) {
      changes.push_back({&row, {}});
    }
    // Few enough to be encoded on the loop.
    const std::size_t at_once = std::min<std::size_t>(64, api_.rows_per_write());
    for (std::span<const RowChange> rest = changes; !rest.empty();) {
      std::string body = encode_upsert(rest, std::clamp<std::size_t>(rest.size() - 1, 1, at_once));
      co_await post("/add", std::move(body), call);
    }
  }

  Task<Rows> select(const std::string& where, csqld::Fields fields, const Call& call) {
    if (known_id().empty()) {
      co_await last_signal(call);
    }
    const std::string id = known_id();
    const Selection selection{{}, where};
    Rows rows;
    for (OffsetPager pager(api_.limits().max_results, fields); !id.empty() && !pager.done();) {
      Api::Reply reply = co_await api_.get(id, selection, fields, pager.next_page(), SIZE_MAX, call);
      pager.accept(reply.rows);
      csqld::append(rows, reply.rows);
    }
    co_return rows;
  }

  Api& api_;
  std::string name_ = std::string(kStatePrefix) + "journal";
  std::mutex mutex_;
  std::string id_;  // of the collection; empty if there was none
};

}  // namespace

std::unique_ptr<RecordStore> make_record_store(Api& api) {
  return std::make_unique<ChromaRecords>(api);
}

}  // namespace csqld::chroma
