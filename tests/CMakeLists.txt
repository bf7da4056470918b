find_package(GTest REQUIRED)
find_package(rapidcheck REQUIRED)
find_package(Python3 REQUIRED COMPONENTS Interpreter)

function(nearflow_test_program name)
  add_executable(${name} ${ARGN})
  nearflow_configure(${name})
  target_include_directories(${name} PRIVATE .)
  target_compile_options(${name} PRIVATE $<$<CONFIG:Release>:-O0>)
  target_link_libraries(${name} PRIVATE nearflow_internal Eigen3::Eigen fmt::fmt nlohmann_json::nlohmann_json)
endfunction()

file(GLOB unit_tests CONFIGURE_DEPENDS */*_test.cpp)
list(FILTER unit_tests EXCLUDE REGEX "/(emulated|gpu)_test.cpp$")
nearflow_test_program(nearflow_tests ${layer_objects} ${unit_tests})
target_link_libraries(nearflow_tests PRIVATE backend_suite GTest::gmock_main rapidcheck)
target_compile_definitions(nearflow_tests PRIVATE
  NEARFLOW_FIXTURES="${CMAKE_CURRENT_SOURCE_DIR}/fixtures")
set_target_properties(nearflow_tests PROPERTIES UNITY_BUILD ON)
gtest_discover_tests(nearflow_tests DISCOVERY_MODE PRE_TEST NO_PRETTY_VALUES
                     PROPERTIES LABELS unit ENVIRONMENT RC_PARAMS=seed=1)
gtest_discover_tests(gpu_tests DISCOVERY_MODE PRE_TEST NO_PRETTY_VALUES PROPERTIES LABELS gpu)
add_subdirectory(emulator)

nearflow_test_program(instant_sweep support/instant_sweep.cpp)

# The loader of cuBLAS and NCCL, against stand-ins of the right version and of another.
if(NEARFLOW_HAS_CUDA)
  nearflow_test_program(call_libraries kernels/call_libraries.cpp)
  target_include_directories(call_libraries SYSTEM PRIVATE ${CUDAToolkit_INCLUDE_DIRS})
  set(right "product 2246912, ")
  if(NCCL_LIBRARY)
    target_compile_definitions(call_libraries PRIVATE NEARFLOW_NCCL)
    string(APPEND right "NCCL 2.99.7, ")
  endif()
  string(APPEND right "cannot load .*cublasDestroy")
  set(wrong "libcublas.so.${CUDAToolkit_VERSION_MAJOR} is really of version 1")
  foreach(case right wrong)
    add_library(stand_in_${case} MODULE kernels/stand_in_library.cpp)
    nearflow_configure(stand_in_${case})
    target_compile_definitions(stand_in_${case} PRIVATE
      MAJOR=$<IF:$<STREQUAL:${case},right>,${CUDAToolkit_VERSION_MAJOR},1>)
    set(folder ${CMAKE_CURRENT_BINARY_DIR}/${case})
    file(MAKE_DIRECTORY ${folder})
    foreach(name libcublas.so.${CUDAToolkit_VERSION_MAJOR} libnccl.so.2)
      file(CREATE_LINK ../libstand_in_${case}.so ${folder}/${name} SYMBOLIC)
    endforeach()
    # The name without a version leads astray.
    file(CREATE_LINK ../libstand_in_wrong.so ${folder}/libcublas.so SYMBOLIC)
    add_test(NAME loader.${case} COMMAND call_libraries)
    set_tests_properties(loader.${case} PROPERTIES
      LABELS unit ENVIRONMENT LD_LIBRARY_PATH=${folder} PASS_REGULAR_EXPRESSION "${${case}}")
  endforeach()
endif()

add_library(shared_disk MODULE support/shared_disk.cpp)
nearflow_configure(shared_disk)

# These run the program as its users do.
file(GLOB scripts CONFIGURE_DEPENDS cli/test_*.py)
foreach(script ${scripts})
  get_filename_component(name ${script} NAME_WE)
  add_test(NAME cli.${name} COMMAND Python3::Interpreter -m pytest -q -rs -p no:cacheprovider ${script})
  set_tests_properties(cli.${name} PROPERTIES
    LABELS cli COST 100 TIMEOUT 900 ENVIRONMENT NEARFLOW_BUILD=${PROJECT_BINARY_DIR})
endforeach()
