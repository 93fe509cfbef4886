#pragma once

#include "parser/base/error.hpp"
#include "router/io/task.hpp"

namespace csqld {

struct CollectionInfo;
struct Row;

struct RequestLog;

// Watches over the requests that change rows.
struct WriteGuard {
  std::function<void()> before_send;  // throws if no more may be sent
  bool in_doubt = false;              // one was left without a verdict, and may yet take effect

  // The rest are for a store with transactions, which can give a change up until it commits.
  Budget patience;
  bool relies_on_old = false;  // the rows must stay as check_old saw them
  bool moves_rows = false;     // so a removal may destroy nothing that was not read
  bool needs_receipt = false;  // another store will be made to agree with what became of the commit
  // These throw to refuse the change. If set, the first is shown each stored row as it was read and as it is
  // just before the change, or null if it has gone. The second is shown each as the store would keep it.
  std::function<void(const Row& read, const Row* now)> check_old;
  std::function<void(const CollectionInfo&, const Row&)> check_stored;
};

// On whose behalf a backend or an embedder is called.
struct Call {
  Budget budget;
  std::string_view trace_headers;   // whole lines, passed on
  std::size_t* requests = nullptr;  // counts each one sent
  RequestLog* log = nullptr;        // lists each read, for EXPLAIN ANALYZE
  std::size_t page_bytes = std::size_t{8} << 20U;
  WriteGuard* guard = nullptr;
  // If set, gives the ids that csqld may have written since the cursor's last page was asked for. It is for a
  // cursor that finds its place by the rows that it has seen, to call once its next page has come.
  const std::function<Task<std::vector<std::string>>()>* rewritten_ids = nullptr;
};

struct CallCounts {
  std::atomic<std::uint64_t> calls = 0;
  std::atomic<std::uint64_t> errors = 0;
  std::atomic<std::uint64_t> unanswered = 0;  // as some are when the server is restarted
};

// A reply was given up, unread, as it is larger than the caller allowed.
class ReplyTooLarge : public Error {
 public:
  explicit ReplyTooLarge(std::optional<std::size_t> bytes)
      : Error(ErrorCode::BackendFailed, "its reply is too large"), bytes_(bytes) {}

  // If the server said.
  std::optional<std::size_t> bytes() const { return bytes_; }

 private:
  std::optional<std::size_t> bytes_;
};

}  // namespace csqld
