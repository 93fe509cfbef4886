#include "router/upkeep/refresher.hpp"

#include "planner/binding/bind.hpp"
#include "router/io/concurrently.hpp"

namespace csqld {

Task<> Refresher::refresh(std::string table, Budget budget, Check check) {
  const SnapshotPtr snapshot = directory_.current();
  const auto configured = snapshot->configured_table(table);
  std::vector<std::string> backends;
  for (const auto& [name, backend] : snapshot->settings().backends) {
    // Until its state is read, there is no knowing where else a table has rows.
    const bool unlisted = !snapshot->catalog->sources().listings.at(name)->failure.empty();
    if (configured ? configured->backends.contains(name) || (configured->integrity.pending && unlisted)
                   : backend.expose_collections) {
      backends.push_back(name);
    }
  }
  std::exception_ptr failure;
  const IndexedWork look = [&](std::size_t i) -> Task<> {
    try {
      if (check == Check::Count) {
        co_await discovery_.refresh_if_count_differs(backends[i], budget);
      } else {
        co_await discovery_.refresh(backends[i], budget);
      }
    } catch (const Error&) {
      failure =
          !configured || configured->backends.contains(backends[i]) ? std::current_exception() : failure;
    }
  };
  co_await for_each_concurrently(backends.size(), backends.size(), look);
  co_await state_.sync(table, budget);
  if (failure) {
    std::rethrow_exception(failure);
  }
}

Task<FreshTable> Refresher::require(std::string table, Check check) {
  co_await refresh(table, Budget::of(directory_.current()->settings().limits.timeout), check);
  FreshTable fresh{directory_.current(), nullptr};
  fresh.table = bind_table({table, 0}, *fresh.snapshot->catalog, {});
  co_return fresh;
}

Task<FreshTable> Refresher::find(const syntax::Placed<std::string>& name, const Access& access,
                                 const Budget& budget) {
  try {
    if (directory_.current()->catalog->allows(access, name.value)) {
      co_await refresh(name.value, budget_for_refresh(budget));
    }
  } catch (const Error&) {
    // What is known of the table stands, and binding it says so if that is nothing.
    budget.check();
  }
  FreshTable fresh{directory_.current(), nullptr};
  fresh.table = bind_table(name, *fresh.snapshot->catalog, access);
  co_return fresh;
}

Budget budget_for_refresh(const Budget& budget) {
  return budget.at_most((budget.deadline - Clock::now()) / 3);
}

}  // namespace csqld
