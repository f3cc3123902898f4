# Run by cpack. dpkg-shlibdeps cannot see the libraries that are loaded on first use, so this adds
# the packages that hold them, at the upstream versions that were built against.

foreach(library ${CPACK_LAZY_LIBRARIES})
  get_filename_component(file ${library} REALPATH)
  string(REGEX REPLACE "^/usr" "" file ${file}) # dpkg may know it under /lib
  execute_process(COMMAND dpkg-query --search "*${file}" OUTPUT_VARIABLE owner)
  if(NOT owner MATCHES "^([^ ]+): ")
    message(FATAL_ERROR "No package holds ${library}, so the package cannot depend on it")
  endif()
  execute_process(COMMAND dpkg-query "--showformat=\${Package} (>= \${source:Upstream-Version})"
                          --show ${CMAKE_MATCH_1}
                  OUTPUT_VARIABLE dependency COMMAND_ERROR_IS_FATAL ANY)
  string(APPEND CPACK_DEBIAN_PACKAGE_DEPENDS ", ${dependency}")
endforeach()
