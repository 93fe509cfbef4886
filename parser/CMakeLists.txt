csqld_library(csqld_parser)
target_link_libraries(csqld_parser
  PUBLIC fmt::fmt
  PRIVATE taocpp::pegtl PkgConfig::re2 PkgConfig::libutf8proc PkgConfig::libxxhash simdjson::simdjson)
