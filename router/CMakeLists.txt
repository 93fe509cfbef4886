csqld_library(csqld_router)
target_link_libraries(csqld_router
  PUBLIC csqld_planner OpenSSL::SSL simdjson::simdjson spdlog::spdlog Threads::Threads)
# Asio's own code is compiled once, in io/asio.cpp.
target_compile_definitions(csqld_router PUBLIC BOOST_ASIO_SEPARATE_COMPILATION BOOST_ASIO_NO_DEPRECATED)
set_source_files_properties(io/asio.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
