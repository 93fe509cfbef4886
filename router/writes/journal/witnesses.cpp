#include "router/writes/journal/witnesses.hpp"

#include <spdlog/spdlog.h>

namespace csqld {

std::vector<JournalState::Witness> witnesses_of(const std::vector<Edit>& edits, const RowStore& rows) {
  constexpr std::size_t kMostForOneChange = 4;
  std::vector<JournalState::Witness> witnesses;
  for (auto edit = edits.begin(); edit != edits.end() && witnesses.size() < kMostForOneChange; ++edit) {
    for (const auto& [place, row] : edit->after) {
      const Copy* old = copy_at(edit->before(), place);
      if (rows.is_sealed(place) && (old == nullptr || old->row.fingerprint() != row.fingerprint())) {
        witnesses.push_back({place, row.id, row.fingerprint()});
      }
    }
  }
  return witnesses;
}

Task<std::vector<JournalState::Witness>> as_stored(std::vector<JournalState::Witness> witnesses,
                                                   RowStore& rows) {
  RowStore::Ids altered;
  for (const JournalState::Witness& witness : witnesses) {
    if (rows.has_transactions(witness.place)) {
      altered[witness.place].push_back(witness.id);
    }
  }
  std::erase_if(witnesses, [&](const auto& witness) { return altered.contains(witness.place); });
  try {
    if (!altered.empty()) {
      const Fields fields{.document = true, .metadata = true};
      const Copies stored = co_await rows.read(altered, fields);
      for (const auto& [place, row] : stored) {
        witnesses.push_back({place, row.id, row.fingerprint()});
      }
    }
  } catch (const Error& error) {
    spdlog::debug("a write has left no witness: {}", error.what());
  }
  co_return witnesses;
}

}  // namespace csqld
