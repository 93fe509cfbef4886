#pragma once

#include "router/upkeep/directory.hpp"

namespace csqld {

class Writer;

using BackendFactory = std::function<std::shared_ptr<Backend>(const BackendSettings&)>;

// Connects the settings to their backends and embedders, and checks what the reader of the file could not.
// What has not changed since `before` is kept. It may read files, so it is not for an I/O thread.
Services make_services(const Settings& settings, const BackendFactory& make,
                       const Snapshot* before = nullptr);

// The sources of a catalog in which nothing has been looked at yet.
Catalog::Sources initial_sources(std::shared_ptr<const Settings> settings);

// Puts new settings in force, or throws and leaves the old ones. Tables whose layout changes are left
// pending, for the next refresh to settle.
Task<> swap_settings(Directory& directory, Writer& writer, std::shared_ptr<const Settings> settings,
                     const BackendFactory& make);

}  // namespace csqld
