if(CSQLD_TESTS)
  find_package(Catch2 REQUIRED)
  file(GLOB sources CONFIGURE_DEPENDS */*_test.cpp support/*.cpp)
  add_executable(csqld_tests ${sources})
  set_source_files_properties(support/test_main.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
  target_compile_definitions(csqld_tests PRIVATE CATCH_CONFIG_FAST_COMPILE)
  target_link_libraries(csqld_tests PRIVATE csqld_server Catch2::Catch2)
  add_test(NAME csqld_tests COMMAND csqld_tests)
endif()

add_executable(csqld_planner_bench EXCLUDE_FROM_ALL bench/planner_bench.cpp)
target_link_libraries(csqld_planner_bench PRIVATE csqld_allocator csqld_router)

add_executable(csqld_simulation EXCLUDE_FROM_ALL simulation.cpp support/simulated_world.cpp support/write_simulation.cpp)
target_link_libraries(csqld_simulation PRIVATE csqld_allocator csqld_router)

# Without libFuzzer these are only compiled, so that they keep up with the code.
foreach(name chroma_reply config query)
  if(CSQLD_FUZZERS)
    add_executable(fuzz_${name} fuzz/${name}_fuzzer.cpp)
    target_link_options(fuzz_${name} PRIVATE -fsanitize=fuzzer)
    target_link_libraries(fuzz_${name} PRIVATE csqld_planner)
  elseif(CSQLD_TESTS)
    add_library(fuzz_${name} OBJECT fuzz/${name}_fuzzer.cpp)
    target_link_libraries(fuzz_${name} PRIVATE csqld_router)
  endif()
endforeach()
if(CSQLD_FUZZERS)
  # The dialect and the decoder alone, which spares building the rest of the router.
  file(GLOB dialect ../router/backends/chroma/dialect.cpp ../router/backends/chroma/where*.cpp
       ../router/backends/chroma/portable_regex.cpp)
  target_sources(fuzz_query PRIVATE ${dialect})
  target_sources(fuzz_chroma_reply PRIVATE ../router/backends/chroma/replies.cpp ../router/backends/chroma/listing.cpp
                                           ../router/io/json_reader.cpp
                                           ../router/backends/row_lines.cpp)
  target_link_libraries(fuzz_chroma_reply PRIVATE simdjson::simdjson)
endif()
