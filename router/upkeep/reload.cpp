#include "router/upkeep/reload.hpp"

#include <fmt/core.h>

#include "planner/binding/bind.hpp"
#include "router/io/workers.hpp"
#include "router/writes/writer.hpp"

namespace csqld {
namespace {

template <class T>
bool is_unchanged(const ByName<T>& before, const T& settings) {
  const auto old = before.find(settings.name);
  return old != before.end() && old->second == settings;
}

void check_token_filters(const Settings& settings) {
  for (std::size_t i = 0; i < settings.tokens.size(); ++i) {
    const Access& access = settings.tokens[i].access;
    try {
      check_token_filter(access, access.tables && access.tables->size() == 1 ? access.tables->front() : "");
    } catch (const Error& error) {
      throw Error(ErrorCode::InvalidConfig, fmt::format("tokens[{}].filter: {}", i, error.what()));
    }
  }
}

std::shared_ptr<const Listing> unlisted() {
  return std::make_shared<const Listing>(Listing{{}, 0, "it has not been listed yet"});
}

bool keeps_layout(const Settings& before, const Settings& after, const std::string& table) {
  const auto old = before.tables.find(table);
  const auto now = after.tables.find(table);
  return old != before.tables.end() && now != after.tables.end() &&
         old->second.backend == now->second.backend &&
         old->second.layout.definition == now->second.layout.definition;
}

}  // namespace

Services make_services(const Settings& settings, const BackendFactory& make, const Snapshot* before) {
  check_token_filters(settings);
  Services services;
  if (before != nullptr) {
    services.recorded_embedders = before->services->recorded_embedders;
  }
  for (const auto& [name, backend] : settings.backends) {
    // One that is in memory reads its files again.
    const bool kept = before != nullptr && is_unchanged(before->settings().backends, backend) &&
                      !before->backend(name).is_in_memory();
    services.backends[name] = kept ? before->services->backends.at(name) : make(backend);
  }
  for (const auto& [name, embedder] : settings.embedders) {
    const bool kept = before != nullptr && is_unchanged(before->settings().embedders, embedder);
    services.embedders[name] = kept ? before->services->embedders.at(name) : make_embedder(embedder);
  }
  return services;
}

Catalog::Sources initial_sources(std::shared_ptr<const Settings> settings) {
  Catalog::Sources sources;
  for (const auto& [name, backend] : settings->backends) {
    sources.listings[name] = unlisted();
  }
  for (const auto& [name, table] : settings->tables) {
    sources.integrity[name].pending = true;
  }
  sources.settings = std::move(settings);
  return sources;
}

Task<> swap_settings(Directory& directory, Writer& writer, std::shared_ptr<const Settings> settings,
                     const BackendFactory& make) {
  const SnapshotPtr before = directory.current();
  if (settings->state != before->settings().state) {
    throw Error(ErrorCode::InvalidConfig, R"("state" cannot change while the daemon runs; restart it)");
  }
  std::shared_ptr<const Services> services;
  const std::function<void()> connect = [&] {
    services = std::make_shared<const Services>(make_services(*settings, make, before.get()));
  };
  co_await offload(connect);

  // Rows must not be placed by the old rules once the new ones are recorded.
  std::vector<Gate::Permit> permits;
  const Budget budget = Budget::of(before->settings().limits.timeout);
  for (const auto& entry : before->settings().tables) {
    if (!keeps_layout(before->settings(), *settings, entry.first)) {
      Gate::Permit permit = co_await writer.lock(entry.first, budget);
      permits.push_back(std::move(permit));
    }
  }
  const Directory::Change change = [&](Catalog::Sources& sources) {
    Catalog::Sources next = initial_sources(settings);
    next.statistics = std::move(sources.statistics);
    for (auto& [name, listing] : next.listings) {
      const auto old = before->services->backends.find(name);
      if (old != before->services->backends.end() && old->second == services->backends.at(name)) {
        listing = sources.listings.at(name);
      }
    }
    for (auto& [name, integrity] : next.integrity) {
      if (keeps_layout(*sources.settings, *settings, name)) {
        integrity = sources.integrity.at(name);
      }
    }
    sources = std::move(next);
    return true;
  };
  co_await directory.update(change, services);
}

}  // namespace csqld
