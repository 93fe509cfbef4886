#pragma once

#include "router/upkeep/directory.hpp"

// Whether an embedder is the one that made a collection's vectors. Another model of the same dimension would
// find rows without an error, and wrong ones.
namespace csqld {

struct EmbedderVerdict {
  enum class Outcome : std::uint8_t { NoRows, NoDocuments, Differs, Matches };

  Outcome outcome = Outcome::NoRows;
  std::string evidence;  // if it does not match
};

// Is told that a collection could not be read. If it returns, that collection counts as empty.
using OnUnread = std::function<void(const Collection&, const Error&)>;
OnUnread rethrow_unread(const Table& table);

// Embeds a few stored documents, and compares them with their stored vectors.
Task<EmbedderVerdict> compare_with_stored(const Snapshot& snapshot, const Collection& collection,
                                          Embedder& embedder, const Call& call, const OnUnread& on_unread);

// Throws unless the embedder is known, or is now found, to be that of each collection.
Task<> confirm_guesses(const Snapshot& snapshot, const Table& table,
                       std::span<const Collection* const> collections, const EmbedderSettings& settings,
                       const Call& call, const OnUnread& on_unread);

}  // namespace csqld
