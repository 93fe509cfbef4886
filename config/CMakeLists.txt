csqld_library(csqld_config)
target_link_libraries(csqld_config
  PUBLIC csqld_parser Boost::headers nlohmann_json::nlohmann_json
  PRIVATE Boost::url PkgConfig::libhwy PkgConfig::libmurmurhash PkgConfig::libpq PkgConfig::libutf8proc ${STEMMER_LIBRARY})
set_source_files_properties(statistics/index/dot_products.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
