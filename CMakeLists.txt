cmake_minimum_required(VERSION 3.22)
project(larder VERSION 0.1.0 LANGUAGES C
        DESCRIPTION "archives and far origins as cached directories")

set(LARDER_SANITIZE "" CACHE STRING "Sanitizers to build with, as for -fsanitize=")
option(LARDER_FUZZ "Instrument everything for libFuzzer, and offer its targets" OFF)

# A newer compiler's new warnings must not stop a user's build.
set(checked_compiler OFF)
if(CMAKE_C_COMPILER_ID STREQUAL "GNU" AND CMAKE_C_COMPILER_VERSION VERSION_LESS 13 OR
   CMAKE_C_COMPILER_ID STREQUAL "Clang" AND CMAKE_C_COMPILER_VERSION VERSION_LESS 15 OR
   DEFINED ENV{CI})
  set(checked_compiler ON)
endif()
option(LARDER_WERROR "Treat warnings as errors" ${checked_compiler})

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE RelWithDebInfo CACHE STRING "" FORCE)
endif()
set(CMAKE_C_FLAGS_SANITIZE "-O1 -g1") # a build type that compiles fast and keeps assertions
set(CMAKE_C_STANDARD 11)
set(CMAKE_C_STANDARD_REQUIRED ON)
set(CMAKE_C_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

add_compile_definitions(_GNU_SOURCE _FILE_OFFSET_BITS=64 LARDER_VERSION="${PROJECT_VERSION}")
add_compile_options(-Wall -Wextra -Wshadow -Wstrict-prototypes -Wmissing-prototypes -Wvla
                    $<$<BOOL:${LARDER_WERROR}>:-Werror>
                    $<$<C_COMPILER_ID:GNU>:-Wno-format-truncation>)
add_link_options(LINKER:--as-needed)
if(LARDER_SANITIZE)
  add_compile_options(-fsanitize=${LARDER_SANITIZE} -fno-sanitize-recover=all
                      -fno-omit-frame-pointer)
  add_link_options(-fsanitize=${LARDER_SANITIZE})
endif()
if(LARDER_FUZZ)
  add_compile_options(-fsanitize=fuzzer-no-link)
endif()

include(GNUInstallDirs)
include(cmake/dependencies.cmake)

file(GLOB_RECURSE backend_sources CONFIGURE_DEPENDS backend/*.c)
if(NOT UNARR_FOUND)
  list(FILTER backend_sources EXCLUDE REGEX "/rar/unarr\\.c$")
endif()
add_library(backend STATIC ${backend_sources})
target_include_directories(backend PUBLIC backend include)
target_link_libraries(backend PUBLIC dependencies)

file(GLOB_RECURSE program_sources CONFIGURE_DEPENDS fs/*.c)
add_executable(larder ${program_sources})
target_include_directories(larder PRIVATE fs)
target_compile_definitions(larder PRIVATE FUSE_USE_VERSION=35)
target_link_libraries(larder PRIVATE backend PkgConfig::FUSE)
target_link_options(larder PRIVATE LINKER:--export-dynamic-symbol=xmlCleanupParser)

include(cmake/library.cmake)
include(cmake/install.cmake)

pkg_check_modules(CMOCKA QUIET IMPORTED_TARGET cmocka)
if(CMOCKA_FOUND)
  enable_testing()
  add_subdirectory(tests EXCLUDE_FROM_ALL)
endif()
