#pragma once

#include <map>
#include <set>

#include "planner/binding/key_probe.hpp"
#include "planner/binding/query.hpp"

namespace csqld {

// What has been found out for one statement, beyond what the catalog says.
struct KeyFacts {
  std::map<std::string, bool, std::less<>> listed_again;  // by backend: whether that worked
  std::map<KeyProbe, bool> some_row_has;
  bool may_read_rows = true;
};

// Binding cannot go on until the backend has been listed again or, if none is named, the probe has been
// answered. It is no Error, so that nothing takes it for one.
struct KeyInDoubt : std::exception {
  KeyInDoubt(std::string its_backend, KeyProbe its_probe)
      : backend(std::move(its_backend)), probe(std::move(its_probe)) {}

  std::string backend;
  KeyProbe probe;
};

// Where a key was written, which decides what was probably meant.
struct KeyUse {
  std::size_t offset = 0;
  bool in_search = false;
  bool may_be_string = false;  // it stands where a value is usual
  bool is_subscripted = false;
};

// For a built-in column that the table has no place for.
std::string describe_lack(const Table& table, const Column& builtin);

// Knows which keys tables have, and keeps the warnings about a statement. A filtered token learns from it
// only what its own rows show.
class KeyChecker {
 public:
  KeyChecker(const Access& access, const KeyFacts* facts) : access_(access), facts_(facts) {}

  // A listing may be old, so an absence is sure only after a fresh one.
  enum class Certainty : std::uint8_t { Sure, AsListed };
  bool has_key(const Table& table, const std::string& key, Certainty certainty) const;

  // Whether any of its tables has.
  bool has_key(const Origin& key, Certainty certainty) const;

  void require_key(const Origin& origin, const KeyUse& use) const;
  void warn_unless_known(const Origin& origin, const KeyUse& use);
  // What to say if its tables, or a part of them that seems to, have no place for this built-in column.
  std::optional<std::string> lack_of(const Origin& builtin) const;

  // The kinds that the column has ever had. All of them if that is not known.
  Kinds kinds_of(const Origin& origin) const;
  // The second may be asked only if the first says so. It is for what no listing tells.
  bool can_ask(const Origin& origin) const;
  bool some_row_has(const Origin& origin, KeyProbe::Form form, bool in_a_sample) const;
  // Whether the listed kinds are fresh enough to go by.
  bool is_fresh(const Origin& origin) const;
  // The same, but it takes no trouble for a warning that would not be given.
  bool confirms(const Origin& origin) const;

  void warn(std::string warning);
  std::vector<std::string> take_warnings() { return std::move(warnings_); }
  // For binding a statement a second time.
  void fall_silent() { is_silent_ = true; }

 private:
  bool is_promised(const Table& table, const std::string& key) const;
  bool some_row_has(KeyProbe probe) const;
  bool has_fresh_listing(const Table& table) const;
  std::string advice(const Table& table, const std::string& key, const KeyUse& use) const;
  bool takes_warnings() const;

  const Access& access_;
  const KeyFacts* facts_;
  std::vector<std::string> warnings_;
  std::set<std::pair<const Table*, std::string>> warned_of_;
  bool is_silent_ = false;
};

}  // namespace csqld
