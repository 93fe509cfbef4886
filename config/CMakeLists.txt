csqld_library(csqld_config)
target_link_libraries(csqld_config
  PUBLIC csqld_parser Boost::headers nlohmann_json::nlohmann_json
  PRIVATE Boost::url PkgConfig::libmurmurhash)
