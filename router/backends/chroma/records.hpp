#pragma once

#include "router/backends/chroma/api.hpp"
#include "router/backends/record_store.hpp"

namespace csqld::chroma {

// Keeps records in one collection of the database. `api` must outlive it.
std::unique_ptr<RecordStore> make_record_store(Api& api);

}  // namespace csqld::chroma
