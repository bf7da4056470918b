# The Python package. A build has it in python/, wherever its Python has nanobind.
if(SKBUILD)
  set(needed REQUIRED)
elseif(PROJECT_IS_TOP_LEVEL AND Python3_EXECUTABLE)
  set(Python_EXECUTABLE ${Python3_EXECUTABLE})
else()
  return()
endif()
find_package(Python 3.10 ${needed} COMPONENTS Interpreter Development.Module)
if(Python_FOUND)
  execute_process(COMMAND ${Python_EXECUTABLE} -m nanobind --cmake_dir OUTPUT_VARIABLE nanobind_ROOT
                  OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
  find_package(nanobind ${needed} CONFIG QUIET)
endif()
if(NOT nanobind_FOUND)
  message(STATUS "No nanobind or no headers of Python: the Python package is left out")
  return()
endif()

nanobind_add_module(nearflow_python NB_SUPPRESS_WARNINGS ${layer_objects} src/python/module.cpp
                    $<TARGET_OBJECTS:nearflow_flags>)
nearflow_configure(nearflow_python)
target_link_libraries(nearflow_python PRIVATE nearflow_internal Eigen3::Eigen fmt::fmt
                                              nlohmann_json::nlohmann_json)
target_link_options(nearflow_python PRIVATE LINKER:--exclude-libs,ALL)
set(package ${PROJECT_BINARY_DIR}/python/nearflow)
set_target_properties(nearflow_python PROPERTIES OUTPUT_NAME _native LIBRARY_OUTPUT_DIRECTORY ${package})

file(MAKE_DIRECTORY ${package})
file(GLOB names CONFIGURE_DEPENDS RELATIVE ${PROJECT_SOURCE_DIR}/python/nearflow python/nearflow/[a-z_]*.*
     python/nearflow/report python/nearflow/tracing)
foreach(name ${names})
  file(CREATE_LINK ${PROJECT_SOURCE_DIR}/python/nearflow/${name} ${package}/${name} SYMBOLIC)
endforeach()

if(SKBUILD)
  install(TARGETS nearflow_python DESTINATION . COMPONENT wheel)
  install(TARGETS nearflow_program DESTINATION bin COMPONENT wheel)
  install(DIRECTORY configs jobs slurm python/nearflow/report python/nearflow/tracing DESTINATION share/nearflow
          COMPONENT wheel PATTERN __pycache__ EXCLUDE)
endif()
