#pragma once

#include "router/backends/backend.hpp"

namespace csqld {

// A Chroma server, over version 2 of its HTTP API.
std::shared_ptr<Backend> make_chroma_backend(const BackendSettings& settings);

}  // namespace csqld
