# The target `dependencies`: everything that the backend compiles and links against.

find_package(PkgConfig REQUIRED)
find_package(Threads REQUIRED)
find_package(BZip2 REQUIRED)
pkg_check_modules(FUSE REQUIRED IMPORTED_TARGET fuse3)
pkg_check_modules(LINKED REQUIRED IMPORTED_TARGET libxxhash libisal liblzma libzstd liblz4 jansson)

add_library(dependencies INTERFACE)
target_link_libraries(dependencies INTERFACE PkgConfig::LINKED BZip2::BZip2 Threads::Threads
                                             ${CMAKE_DL_LIBS})

# A library that backend/base/lazy.h loads on first use: its headers, and SONAME_<name>.
function(lazy_library name module)
  pkg_check_modules(${name} REQUIRED ${module})
  list(GET ${name}_LINK_LIBRARIES 0 file)
  set_property(GLOBAL APPEND PROPERTY LAZY_LIBRARIES ${file})
  execute_process(COMMAND ${CMAKE_OBJDUMP} -p ${file} OUTPUT_VARIABLE headers)
  if(NOT headers MATCHES "SONAME +([^\n]+)")
    message(FATAL_ERROR "${file} is not a shared library")
  endif()
  target_compile_definitions(dependencies INTERFACE SONAME_${name}="${CMAKE_MATCH_1}")
  target_include_directories(dependencies SYSTEM INTERFACE ${${name}_INCLUDE_DIRS})
endfunction()

lazy_library(ARCHIVE libarchive)
lazy_library(CRYPTO libcrypto)
lazy_library(CURL libcurl)
lazy_library(UCHARDET uchardet)
lazy_library(XML libxml-2.0)

# Debian 13 has none. Without it, the program unar does its work.
pkg_check_modules(UNARR QUIET libunarr)
if(UNARR_FOUND)
  lazy_library(UNARR libunarr)
endif()
