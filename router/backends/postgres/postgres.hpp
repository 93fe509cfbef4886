#pragma once

#include "router/backends/backend.hpp"

namespace csqld {

std::shared_ptr<Backend> make_postgres_backend(const BackendSettings& settings);

}  // namespace csqld
