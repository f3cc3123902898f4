# Each tests/*/test_NAME.c is one cmocka program.

pkg_check_modules(CMOCKA REQUIRED IMPORTED_TARGET cmocka)

file(GLOB support_sources CONFIGURE_DEPENDS support/*.c)
add_library(support STATIC ${support_sources})
target_include_directories(support PUBLIC .)
target_link_libraries(support PUBLIC backend PkgConfig::CMOCKA)
target_compile_definitions(support PUBLIC TESTS_DIR="${CMAKE_CURRENT_SOURCE_DIR}"
                                          BUILD_DIR="${PROJECT_BINARY_DIR}")
# Every test takes cmocka's `state`, and few use it.
target_compile_options(support INTERFACE -Wno-unused-parameter)

file(GLOB test_sources CONFIGURE_DEPENDS unit/test_*.c mount/test_*.c)
foreach(source ${test_sources})
  get_filename_component(name ${source} NAME_WE)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE support)
  add_test(NAME ${name} COMMAND ${name})
  get_filename_component(folder ${source} DIRECTORY)
  get_filename_component(kind ${folder} NAME)
  set_tests_properties(${name} PROPERTIES LABELS ${kind} TIMEOUT 300)
  if(kind STREQUAL "mount" AND TARGET larder)
    add_dependencies(${name} larder)
  endif()
endforeach()
