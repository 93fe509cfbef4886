#pragma once

#include <memory>

#include "config/settings/settings.hpp"
#include "router/backends/record_store.hpp"

namespace csqld::postgres {

// It has connections of its own, so that slow queries cannot keep a lease from being renewed.
std::unique_ptr<RecordStore> make_record_store(const BackendSettings& settings, CallCounts& counts);

}  // namespace csqld::postgres
