csqld_library(csqld_router)
target_link_libraries(csqld_router
  PUBLIC csqld_planner OpenSSL::SSL simdjson::simdjson spdlog::spdlog Threads::Threads
  PRIVATE PkgConfig::libpq)
# Asio's own code is compiled once, in io/asio.cpp.
target_compile_definitions(csqld_router PUBLIC BOOST_ASIO_SEPARATE_COMPILATION BOOST_ASIO_NO_DEPRECATED)
set_source_files_properties(io/asio.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)

set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS embedders/worker.py)
file(READ embedders/worker.py worker_script)
file(CONFIGURE OUTPUT worker_script.hpp @ONLY CONTENT
  "#pragma once\n#include <string_view>\ninline constexpr std::string_view kWorkerScript = R\"python(@worker_script@)python\";\n")
target_include_directories(csqld_router SYSTEM PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
