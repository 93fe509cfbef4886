#include "router/upkeep/directory.hpp"

#include "router/io/workers.hpp"

namespace csqld {

std::shared_ptr<const Table> Snapshot::configured_table(std::string_view name) const {
  const auto found = catalog->tables().find(name);
  return found == catalog->tables().end() ? nullptr : found->second;
}

Task<std::shared_ptr<Embedder>> Snapshot::embedder(const EmbedderSettings& wanted,
                                                   const Budget& budget) const {
  if (wanted.record.empty()) {
    co_return services->embedders.at(wanted.name);
  }
  co_return co_await services->recorded_embedders->get(wanted, budget);
}

Directory::Directory(Catalog::Sources sources, Services services) {
  const bool shared = sources.settings->state.type == StateSettings::Type::Backend;
  current_ =
      std::make_shared<const Snapshot>(Snapshot{std::make_shared<const Catalog>(std::move(sources)),
                                                std::make_shared<const Services>(std::move(services)),
                                                shared ? Clock::time_point() : Clock::time_point::max()});
}

SnapshotPtr Directory::current() const {
  const std::scoped_lock lock(mutex_);
  return current_;
}

Task<> Directory::update(const Change& change, std::shared_ptr<const Services> new_services) {
  const std::function<void()> publish = [&] {
    const std::scoped_lock one_at_a_time(update_mutex_);
    const SnapshotPtr before = current();
    Catalog::Sources sources = before->catalog->sources();
    if (change(sources)) {
      auto catalog = std::make_shared<const Catalog>(std::move(sources));
      const std::scoped_lock lock(mutex_);
      current_ = std::make_shared<const Snapshot>(
          Snapshot{std::move(catalog), new_services ? new_services : before->services, current_->lease_end});
    }
  };
  co_await offload(publish);
}

void Directory::extend_lease(Clock::time_point end) {
  const std::scoped_lock lock(mutex_);
  current_ = std::make_shared<const Snapshot>(
      Snapshot{current_->catalog, current_->services, std::max(end, current_->lease_end)});
}

}  // namespace csqld
