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

# One layer of the library: its SOURCES, or else the folder of its name. It sees the headers of the
# LIBRARIES that it names and no others. With a LEVEL of optimisation, its files are compiled as
# one, since their headers take longer than they do.
function(nearflow_layer name)
  cmake_parse_arguments(LAYER "" "LEVEL" "SOURCES;LIBRARIES" ${ARGN})
  if(NOT LAYER_SOURCES)
    file(GLOB_RECURSE LAYER_SOURCES CONFIGURE_DEPENDS ${name}/*.cpp)
  endif()
  add_library(nearflow_${name} OBJECT ${LAYER_SOURCES})
  nearflow_configure(nearflow_${name})
  target_link_libraries(nearflow_${name} PRIVATE fmt::fmt ${LAYER_LIBRARIES})
  set_target_properties(nearflow_${name} PROPERTIES POSITION_INDEPENDENT_CODE ON
                                                    CXX_VISIBILITY_PRESET hidden)
  if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
    # A project that fetches this one may have set no build type. With assertions on, fmt 9 makes
    # GCC warn at -O3.
    target_compile_options(nearflow_${name} PRIVATE -O3 -DNDEBUG)
  endif()
  if(DEFINED LAYER_LEVEL)
    target_compile_options(nearflow_${name} PRIVATE $<$<CONFIG:Release>:-O${LAYER_LEVEL}>)
    set_target_properties(nearflow_${name} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  endif()
endfunction()
