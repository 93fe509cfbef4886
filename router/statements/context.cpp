#include "router/statements/context.hpp"

#include "planner/binding/bind.hpp"

namespace csqld {

Task<> StatementContext::answer(std::vector<std::string> columns, ValueRows rows) {
  sink.start(std::move(columns));
  co_await sink.write(rows);
}

Budget budget_for_refresh(const Budget& budget) {
  return budget.at_most((budget.deadline - Clock::now()) / 3);
}

Task<FreshTable> find_fresh_table(Keepers& keepers, const syntax::Placed<std::string>& name,
                                  const Access& access, const Budget& budget) {
  try {
    if (access.may_see(name.value)) {
      co_await keepers.refresh_table(name.value, budget_for_refresh(budget));
    }
  } catch (const Error&) {
    // What is known of the table stands, and binding it says so if that is nothing.
    budget.check();
  }
  FreshTable fresh{keepers.directory.current(), nullptr};
  fresh.table = bind_table(name, *fresh.snapshot->catalog, access);
  co_return fresh;
}

}  // namespace csqld
