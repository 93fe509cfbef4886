# `cpack --config build/CPackConfig.cmake` makes a .deb. Installing it starts nothing.
include(GNUInstallDirs)
# The prefix is known only at installation: it is /usr in the package, and `--prefix` may change it.
install(CODE "
  cmake_path(ABSOLUTE_PATH CMAKE_INSTALL_PREFIX OUTPUT_VARIABLE binary)
  cmake_path(APPEND binary \"${CMAKE_INSTALL_BINDIR}\" csqld)
  configure_file(\"${CMAKE_CURRENT_SOURCE_DIR}/csqld.service.in\" \"${CMAKE_CURRENT_BINARY_DIR}/csqld.service\" @ONLY)")
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/csqld.service DESTINATION lib/systemd/system)
file(GLOB examples CONFIGURE_DEPENDS *.json)
install(FILES ${examples} DESTINATION ${CMAKE_INSTALL_DOCDIR}/examples)
install(FILES ../README.md DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(DIRECTORY ../docs DESTINATION ${CMAKE_INSTALL_DOCDIR})

set(CPACK_GENERATOR DEB)
set(CPACK_SET_DESTDIR ON)
set(CPACK_INSTALL_PREFIX /usr)
set(CPACK_PACKAGE_DIRECTORY ${PROJECT_BINARY_DIR})
set(CPACK_PACKAGE_CONTACT "The csqld maintainers")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION database)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS ca-certificates)
include(CPack)
