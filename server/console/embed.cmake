# Writes OUTPUT, a C++ file that holds each of FILES and defines find_asset().
set(entries "")
foreach(path IN LISTS FILES)
  cmake_path(GET path FILENAME name)
  file(READ ${path} digits HEX)
  file(SIZE ${path} size)
  string(REGEX REPLACE "(..)" "\\\\x\\1" escaped "${digits}")
  string(APPEND entries "  if (name == \"${name}\") return std::string_view(\"${escaped}\", ${size});\n")
endforeach()
file(WRITE ${OUTPUT} "#include \"server/console/assets.hpp\"

std::optional<std::string_view> csqld::find_asset(std::string_view name) {
${entries}  return std::nullopt;
}
")
