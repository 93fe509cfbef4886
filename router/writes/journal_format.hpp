#pragma once

#include "router/writes/journal/entry.hpp"
#include "router/writes/journal/state.hpp"

// The journal as it is stored. The decoders give null for what is damaged, and throw an Error for a format of
// a later release.
namespace csqld {

std::string encode_journal_state(const JournalState& state);
std::shared_ptr<const JournalState> decode_journal_state(std::string_view bytes);

std::string encode_journal_entry(const JournalEntry& entry);
EntryPtr decode_journal_entry(std::string_view bytes);

}  // namespace csqld
