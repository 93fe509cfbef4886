#pragma once

#include "config/settings/settings.hpp"

namespace csqld::chroma {

// What a collection's schema lets a filter test. Without a schema, that is everything.
struct Indexes {
  Kinds off_by_default;
  ByName<Kinds> off_by_key;  // only where that differs
  bool documents_off = false;
  bool documents_by_token = false;  // in the place of trigrams

  Kinds off_for(std::string_view key) const {
    const auto found = off_by_key.find(key);
    return found == off_by_key.end() ? off_by_default : found->second;
  }
  bool operator==(const Indexes&) const = default;
};

// What a server's filters understand. Every 1.x calls itself 1.0.0, so this is found by trying.
enum class Generation : std::uint8_t {
  Unknown,
  Keys,       // up to 1.0.20
  Documents,  // also `#document` in `where`; but `$contains` on a key searches the document
  Lists,      // from 1.5.0
};

// All that decides how a collection's filters are written.
struct Abilities {
  BackendLimits limits;
  Generation generation = Generation::Lists;
  bool distributed = false;
  Indexes indexes;

  bool operator==(const Abilities&) const = default;
};

}  // namespace csqld::chroma
