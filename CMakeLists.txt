cmake_minimum_required(VERSION 3.25)
project(csqld VERSION 0.1.0 DESCRIPTION "A ChromaSQL query router for Chroma and PostgreSQL" LANGUAGES CXX)

option(CSQLD_TESTS "Build the C++ tests and the planner benchmark" OFF)
option(CSQLD_FUZZERS "Build the libFuzzer targets (needs Clang)" OFF)
option(CSQLD_WERROR "Treat warnings as errors" OFF)
set(CSQLD_SANITIZE "" CACHE STRING "Sanitizers, such as address,undefined or thread")

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_FLAGS_RELEASE "-O2 -DNDEBUG")
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
# Most of a file's compile time goes to library headers, so files are compiled in batches.
option(CMAKE_UNITY_BUILD "Compile source files in batches" ON)
set(CMAKE_UNITY_BUILD_BATCH_SIZE 24)

add_compile_options(-Wall -Wextra -Wpedantic -Wshadow -Wno-missing-field-initializers)
if(CMAKE_CXX_COMPILER_ID STREQUAL GNU)
  # GCC 12 raises both about the frames that it makes for coroutines.
  add_compile_options(-Wno-mismatched-new-delete -Wno-subobject-linkage)
  # In a loop that a coroutine can resume into, GCC 12 has packed two values into a register before computing them.
  add_compile_options(-fno-tree-slp-vectorize)
else()
  # GCC's standard library uses parts of itself that it has deprecated.
  add_compile_options(-Wno-deprecated-declarations)
endif()
if(CSQLD_WERROR)
  add_compile_options(-Werror)
endif()
if(CSQLD_SANITIZE)
  add_compile_options(-fsanitize=${CSQLD_SANITIZE} -fno-sanitize-recover=all -fno-omit-frame-pointer)
  add_compile_definitions(_GLIBCXX_ASSERTIONS)
  add_link_options(-fsanitize=${CSQLD_SANITIZE})
endif()
if(CSQLD_FUZZERS)
  add_compile_options(-fsanitize=fuzzer-no-link)
endif()

# Boost has no stable ABI, so a packaged binary should not need this version of it.
set(Boost_USE_STATIC_LIBS ON)
find_package(Boost 1.81 REQUIRED COMPONENTS url)
find_package(CLI11 REQUIRED)
find_package(fmt REQUIRED)
find_package(nlohmann_json 3.11 REQUIRED)
find_package(OpenSSL REQUIRED)
find_package(pegtl 3.2 REQUIRED)
find_package(simdjson REQUIRED)
find_package(spdlog REQUIRED)
find_package(Threads REQUIRED)
find_package(PkgConfig REQUIRED)
foreach(module libhwy libmurmurhash libpq libutf8proc libxxhash prometheus-cpp-core re2)
  pkg_check_modules(${module} REQUIRED IMPORTED_TARGET ${module})
endforeach()
# Its pkg-config file would set an older C++ standard.
set_property(TARGET PkgConfig::re2 PROPERTY INTERFACE_COMPILE_OPTIONS "")

find_library(STEMMER_LIBRARY stemmer REQUIRED)

# A query makes many small allocations. The sanitizers bring their own allocator.
add_library(csqld_allocator INTERFACE)
if(NOT CSQLD_SANITIZE)
  find_library(MIMALLOC_LIBRARY mimalloc REQUIRED)
  target_link_libraries(csqld_allocator INTERFACE ${MIMALLOC_LIBRARY})
endif()

# A library of every source file in the calling folder.
function(csqld_library name)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
  list(FILTER sources EXCLUDE REGEX "/main\\.cpp$")
  add_library(${name} STATIC ${sources})
  target_include_directories(${name} PUBLIC ${PROJECT_SOURCE_DIR})
endfunction()

# Each links only to those before it.
add_subdirectory(parser)
add_subdirectory(config)
add_subdirectory(planner)
add_subdirectory(router)
add_subdirectory(server)
enable_testing()
add_subdirectory(tests)
add_subdirectory(deploy)
