pkg_check_modules(libedit REQUIRED IMPORTED_TARGET libedit)

file(GLOB assets CONFIGURE_DEPENDS console/assets/* routes/openapi.json)
add_custom_command(
  OUTPUT assets.cpp
  COMMAND ${CMAKE_COMMAND} "-DFILES=${assets}" -DOUTPUT=assets.cpp -P ${CMAKE_CURRENT_SOURCE_DIR}/console/embed.cmake
  DEPENDS ${assets} console/embed.cmake
  VERBATIM)

add_library(csqld_assets STATIC ${CMAKE_CURRENT_BINARY_DIR}/assets.cpp)
set_target_properties(csqld_assets PROPERTIES UNITY_BUILD OFF)
target_compile_options(csqld_assets PRIVATE -Wno-overlength-strings)
target_include_directories(csqld_assets PRIVATE ${PROJECT_SOURCE_DIR})

csqld_library(csqld_server)
target_compile_definitions(csqld_server PRIVATE CSQLD_VERSION="${PROJECT_VERSION}")
target_link_libraries(csqld_server
  PUBLIC csqld_router CLI11::CLI11 PkgConfig::prometheus-cpp-core
  PRIVATE csqld_assets PkgConfig::libedit PkgConfig::libutf8proc PkgConfig::re2)

add_executable(csqld cli/main.cpp)
target_link_libraries(csqld PRIVATE csqld_allocator csqld_server)
install(TARGETS csqld)
install(TARGETS csqld DESTINATION csqld/bin COMPONENT wheel EXCLUDE_FROM_ALL)
