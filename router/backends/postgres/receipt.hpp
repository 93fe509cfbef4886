#pragma once

#include "router/backends/postgres/pool.hpp"

namespace csqld::postgres {

// What it takes to ask later whether a transaction was committed. Its number alone is not enough: a server
// that crashes before the number is on disk gives it to another, and so may a standby that takes over.
class Receipt {
 public:
  // `cluster` tells the server from others, if it can be known.
  explicit Receipt(std::string cluster) : cluster_(std::move(cluster)) {}

  // Running it within the transaction fills this in.
  Statement statement_to_read();
  // Has the number put on disk, if the role may do that. `others` must not wait for the transaction.
  Task<> make_durable(Pool& others, const Call& call);
  std::string text() const;

  // As Backend::was_committed, of the server that this is for.
  Task<std::optional<bool>> was_committed(std::string_view text, Pool& pool, const Call& call) const;

 private:
  std::string cluster_;
  std::string number_;
  std::string life_;      // changes with a crash and most failovers, but not with a clean restart
  std::string timeline_;  // changes with each failover; empty unless the number is on disk
};

}  // namespace csqld::postgres
