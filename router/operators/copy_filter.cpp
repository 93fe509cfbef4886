#include "router/operators/copy_filter.hpp"

#include <algorithm>

namespace csqld {

CopyFilter::CopyFilter(Reader& reader)
    : reader_(reader),
      charge_(reader.execution(), "telling rows from their copies while the table needs a repartition") {}

std::string CopyFilter::identity_of(const Row& row) const {
  return (reader_.route().unsettled ? std::to_string(row.fingerprint()) : std::string(row.collection)) +
         '\0' + row.id;
}

bool CopyFilter::is_first_sighting(const Row& row) {
  constexpr std::size_t kBytesPerEntry = 96;
  const Sighting sighting{row.collection, row.fingerprint()};
  const auto [first, last] = seen_.equal_range(row.id);
  if (std::any_of(first, last,
                  [&](const auto& seen) { return seen.second.collection == sighting.collection; })) {
    return false;
  }
  const bool is_copy =
      first != last &&
      (std::any_of(first, last,
                   [&](const auto& seen) { return seen.second.fingerprint == sighting.fingerprint; }) ||
       reader_.execution().was_replaced_in(*reader_.route().table, row.id));
  charge_.add(kBytesPerEntry + row.id.size());
  seen_.emplace(row.id, sighting);
  return !is_copy;
}

void CopyFilter::drop_copies(Rows& rows) {
  if (reader_.route().unsettled) {
    std::erase_if(rows, [&](const Row& row) { return !is_first_sighting(row); });
  }
}

}  // namespace csqld
