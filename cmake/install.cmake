# What `cmake --install` puts where, and the Debian package of it all.

install(TARGETS larder larder_shared larder_static)
install(FILES include/larder.h TYPE INCLUDE)

file(RELATIVE_PATH pc_to_include ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig
     ${CMAKE_INSTALL_FULL_INCLUDEDIR})
string(JOIN " " pc_private ${LINKED_LDFLAGS} -lbz2 -pthread)
configure_file(packaging/larder.pc.in larder.pc @ONLY)
install(FILES ${PROJECT_BINARY_DIR}/larder.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

install(FILES packaging/man/larder.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
install(FILES packaging/man/liblarder.3 DESTINATION ${CMAKE_INSTALL_MANDIR}/man3)
install(FILES packaging/completions/larder.bash RENAME larder
        DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
install(FILES packaging/completions/_larder
        DESTINATION ${CMAKE_INSTALL_DATADIR}/zsh/site-functions)
install(FILES packaging/completions/larder.fish
        DESTINATION ${CMAKE_INSTALL_DATADIR}/fish/vendor_completions.d)

install(PROGRAMS packaging/larder-open TYPE BIN)
install(FILES packaging/larder.desktop DESTINATION ${CMAKE_INSTALL_DATADIR}/applications)
install(FILES packaging/larder-comics.service examples/own_origin.c examples/read_page.c
        DESTINATION ${CMAKE_INSTALL_DOCDIR}/examples)
install(FILES LICENSE TYPE DOC RENAME copyright)
install(DIRECTORY docs/ TYPE DOC)

set(CPACK_PACKAGE_CONTACT "The Larder project")
set(CPACK_DEBIAN_PACKAGE_DESCRIPTION
    "Larder is a FUSE filesystem that shows archives, folders of archives, web\nservers and S3 buckets as directories, and keeps what it reads in a bounded,\nlasting cache. This package also holds the C library and its header.")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION utils)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS_POLICY ">=")
set(CPACK_DEBIAN_PACKAGE_DEPENDS fuse3)
if(NOT UNARR_FOUND)
  string(APPEND CPACK_DEBIAN_PACKAGE_DEPENDS ", unar")
endif()
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS ca-certificates)
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "7zip | p7zip-full, unar, xdg-utils, zenity")
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA ${PROJECT_SOURCE_DIR}/packaging/triggers)
get_property(CPACK_LAZY_LIBRARIES GLOBAL PROPERTY LAZY_LIBRARIES)
set(CPACK_PROJECT_CONFIG_FILE ${CMAKE_CURRENT_LIST_DIR}/debian_depends.cmake)
set(CPACK_PRE_BUILD_SCRIPTS ${CMAKE_CURRENT_LIST_DIR}/debian_layout.cmake)
include(CPack)
