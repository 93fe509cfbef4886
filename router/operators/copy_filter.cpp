#include "router/operators/copy_filter.hpp"

namespace csqld {
namespace {

bool rows_are_being_replaced(const Table& table, const RunOptions& options) {
  return table.integrity.activity == Activity::MovingWrite ||
         (options.rows_keep_moving && table.settings->writable && !table.integrity.needs_repartition());
}

}  // namespace

CopyFilter::CopyFilter(Reader& reader)
    : active_(reader.route().unsettled),
      by_id_alone_(rows_are_being_replaced(*reader.route().table, reader.execution().options())),
      charge_(reader.execution(), "telling rows from their copies while the table needs a repartition") {}

std::string CopyFilter::identity_of(const Row& row) const {
  if (!active_) {
    return std::string(row.collection) + '\0' + row.id;
  }
  return by_id_alone_ ? row.id : std::to_string(row.fingerprint()) + '\0' + row.id;
}

void CopyFilter::drop_copies(Rows& rows) {
  constexpr std::size_t kBytesPerEntry = 96;
  if (!active_) {
    return;
  }
  std::erase_if(rows, [&](const Row& row) {
    const bool first = seen_.insert(identity_of(row)).second;
    charge_.add(first ? kBytesPerEntry + row.id.size() : 0);
    return !first;
  });
}

}  // namespace csqld
