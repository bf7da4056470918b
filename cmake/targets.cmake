# The settings that all of the project's own code is compiled with.
function(nearflow_configure target)
  target_include_directories(${target} PRIVATE ${PROJECT_SOURCE_DIR} ${PROJECT_SOURCE_DIR}/src)
  # Without contraction, generated data has the same bits on every processor.
  set(options -Wall -Wextra -Wshadow -ffp-contract=off -fno-math-errno)
  if(NEARFLOW_WERROR)
    list(APPEND options -Werror)
  endif()
  target_compile_options(${target} PRIVATE "$<$<COMPILE_LANGUAGE:CXX>:${options}>")
  target_compile_definitions(${target} PRIVATE EIGEN_DONT_PARALLELIZE)
endfunction()

# One layer of the library. It sees the headers of the LIBRARIES that it names and no others.
# GLUE marks code whose speed does not matter, which is optimised less so that it builds sooner.
function(nearflow_layer name)
  cmake_parse_arguments(LAYER "GLUE" "" "SOURCES;LIBRARIES" ${ARGN})
  add_library(nearflow_${name} OBJECT ${LAYER_SOURCES})
  nearflow_configure(nearflow_${name})
  target_link_libraries(nearflow_${name} PRIVATE fmt::fmt ${LAYER_LIBRARIES})
  if(LAYER_GLUE)
    target_compile_options(nearflow_${name} PRIVATE $<$<CONFIG:Release>:-O1>)
  endif()
endfunction()
