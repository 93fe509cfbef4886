#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "router/io/call.hpp"

namespace csqld {

// Where state is kept: a log of numbered records, and other records by name. A record is any bytes, is never
// changed, and is either there whole or not at all. Safe to share between loops.
class RecordStore {
 public:
  using Log = std::map<std::uint64_t, std::string>;
  using Fields = std::map<std::string, std::string>;

  virtual ~RecordStore() = default;

  virtual Task<Log> read_from(std::uint64_t number, const Call& call) = 0;
  // Does nothing if the number is taken.
  virtual Task<> append(std::uint64_t number, const std::string& bytes, const Call& call) = 0;
  virtual Task<> trim_below(std::uint64_t number, const Call& call) = 0;

  virtual Task<> put(const std::string& name, const std::string& bytes, const Call& call) = 0;
  virtual Task<std::optional<std::string>> get(const std::string& name, const Call& call) = 0;
  virtual Task<std::vector<std::string>> names(const Call& call) = 0;
  virtual Task<> remove(const std::vector<std::string>& names, const Call& call) = 0;

  // As in JournalStore.
  virtual Task<std::string> last_signal(const Call& /*call*/) { co_return std::string(); }
  virtual Task<> signal(const Call& /*call*/) { co_return; }
  virtual Task<bool> has_ended(const std::string& /*instance*/) { co_return false; }

  // A table's shared state of format 1, if there is one. It is marked, so that a release that knows no
  // journal stops using it.
  virtual Task<std::optional<Fields>> take_over_state(const std::string& /*name*/, const Call& /*call*/) {
    co_return std::nullopt;
  }
};

}  // namespace csqld
