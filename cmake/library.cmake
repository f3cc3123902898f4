# liblarder, shared and static, and its examples. Both give a program only the larder_* symbols, so
# that names such as cache_open() cannot clash with its own.

file(GLOB api_sources CONFIGURE_DEPENDS backend/api/*.c)
add_library(api OBJECT ${api_sources})
target_link_libraries(api PRIVATE backend)

set(exports ${PROJECT_SOURCE_DIR}/backend/api/exports.map)
add_library(larder_shared SHARED $<TARGET_OBJECTS:api>)
target_link_libraries(larder_shared PRIVATE backend)
# A worker that is stuck in an origin may outlive dlclose().
target_link_options(larder_shared PRIVATE LINKER:--version-script=${exports} LINKER:-z,nodelete)
set_target_properties(larder_shared PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION 0
                                               LINK_DEPENDS ${exports})

# An archive of many objects could not hide what they share, so this one holds a single object.
add_custom_command(
  OUTPUT liblarder.o
  COMMAND ${CMAKE_C_COMPILER} -r -nostdlib -o liblarder.o $<TARGET_OBJECTS:api>
          $<TARGET_FILE:backend>
  COMMAND ${CMAKE_OBJCOPY} --wildcard --keep-global-symbol=larder_* liblarder.o
  DEPENDS api backend $<TARGET_OBJECTS:api>
  COMMAND_EXPAND_LISTS VERBATIM)
add_library(larder_static STATIC liblarder.o)
target_link_libraries(larder_static INTERFACE dependencies)

foreach(library larder_shared larder_static)
  target_include_directories(${library} INTERFACE include)
  set_target_properties(${library} PROPERTIES OUTPUT_NAME larder LINKER_LANGUAGE C)
endforeach()

add_executable(read_page EXCLUDE_FROM_ALL examples/read_page.c)
target_link_libraries(read_page PRIVATE larder_shared)
add_executable(own_origin EXCLUDE_FROM_ALL examples/own_origin.c)
target_link_libraries(own_origin PRIVATE larder_static)
set_target_properties(read_page own_origin PROPERTIES RUNTIME_OUTPUT_DIRECTORY examples)
