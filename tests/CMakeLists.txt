# Each tests/*/test_NAME.c is one cmocka program, and the target all_tests builds them all.
#   unit/    the backend, with no mount
#   mount/   the program, through real mounts
#   system/  the package and the scripts; not under sanitizers
#   fuzz/    libFuzzer targets, with LARDER_FUZZ

file(GLOB support_sources CONFIGURE_DEPENDS support/*.c)
add_library(support STATIC ${support_sources})
target_include_directories(support PUBLIC .)
target_link_libraries(support PUBLIC backend PkgConfig::CMOCKA)
target_compile_definitions(support PUBLIC TESTS_DIR="${CMAKE_CURRENT_SOURCE_DIR}"
                                          BUILD_DIR="${PROJECT_BINARY_DIR}")
# Every test takes cmocka's `state`, and few use it.
target_compile_options(support PUBLIC -Wno-unused-parameter)

file(GLOB test_sources CONFIGURE_DEPENDS unit/test_*.c mount/test_*.c)
if(NOT LARDER_SANITIZE)
  file(GLOB system_sources CONFIGURE_DEPENDS system/test_*.c)
  list(PREPEND test_sources ${system_sources})
endif()
foreach(source ${test_sources})
  get_filename_component(name ${source} NAME_WE)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE support)
  add_test(NAME ${name} COMMAND ${name})
  get_filename_component(folder ${source} DIRECTORY)
  get_filename_component(kind ${folder} NAME)
  set_tests_properties(${name} PROPERTIES LABELS ${kind} TIMEOUT 600)
  if(NOT kind STREQUAL "unit")
    add_dependencies(${name} larder)
  endif()
endforeach()

foreach(call malloc calloc realloc reallocarray aligned_alloc strdup fdopendir mmap64 pthread_create
             open64 openat64 mkdirat write pread64 rename renameat unlinkat fstat64 fstatat64
             fstatvfs64 fcntl64 ftruncate64 posix_fallocate64)
  target_link_options(test_cache_faults PRIVATE LINKER:--wrap=${call})
endforeach()

add_dependencies(test_library read_page own_origin)
target_include_directories(test_cli_system PRIVATE ../fs)

# The benchmark runs these two as well.
add_executable(slow_origin tools/slow_origin.c)
target_compile_definitions(slow_origin PRIVATE FUSE_USE_VERSION=35)
target_link_libraries(slow_origin PRIVATE PkgConfig::FUSE)
add_executable(rewrite tools/rewrite.c)
target_include_directories(slow_origin PRIVATE ../backend)
target_include_directories(rewrite PRIVATE ../backend)
add_dependencies(support slow_origin rewrite)

if(TEST test_install)
  set_tests_properties(test_install PROPERTIES TIMEOUT 1200 COST 1000)
endif()

# For .ci/run.
add_executable(replay tools/replay.c)
target_link_libraries(replay PRIVATE support)

add_executable(fill_cache tools/fill_cache.c)
target_link_libraries(fill_cache PRIVATE backend)
add_executable(hits tools/hits.c)
target_include_directories(hits PRIVATE ../backend)
target_link_libraries(hits PRIVATE larder_shared)

add_custom_target(bench_tools)
add_dependencies(bench_tools slow_origin rewrite fill_cache hits)

get_directory_property(programs BUILDSYSTEM_TARGETS)
add_custom_target(all_tests)
add_dependencies(all_tests ${programs})

# Without LARDER_FUZZ these are still described, for the linter's sake.
file(GLOB fuzz_sources CONFIGURE_DEPENDS fuzz/fuzz_*.c)
foreach(source ${fuzz_sources})
  get_filename_component(name ${source} NAME_WE)
  if(LARDER_FUZZ)
    add_executable(${name} ${source})
    target_link_options(${name} PRIVATE -fsanitize=fuzzer)
  else()
    add_library(${name} OBJECT ${source})
  endif()
  target_link_libraries(${name} PRIVATE support)
  target_compile_options(${name} PRIVATE -Wno-missing-prototypes)
endforeach()
