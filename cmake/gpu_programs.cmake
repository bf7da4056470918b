# What a GPU bundle has beside nearflow. The tests link the same objects against the emulator.
find_package(GTest REQUIRED)

function(nearflow_plain_objects name)
  add_library(${name} OBJECT ${ARGN})
  nearflow_configure(${name})
  target_include_directories(${name} PRIVATE ${PROJECT_SOURCE_DIR}/tests)
  target_compile_options(${name} PRIVATE -O0)
  target_link_libraries(${name} PRIVATE Eigen3::Eigen fmt::fmt GTest::gtest nlohmann_json::nlohmann_json)
endfunction()
nearflow_plain_objects(backend_suite tests/kernels/backend_suite.cpp)
nearflow_plain_objects(gpu_cases tests/kernels/gpu_test.cpp)
nearflow_plain_objects(gpu_timing tools/benchmarks/gpu_steps.cpp)

# Libraries in ARGN come first in the link, and so may stand in for the CUDA back end.
function(nearflow_gpu_programs prefix)
  add_executable(${prefix}gpu_tests $<TARGET_OBJECTS:gpu_cases> $<TARGET_OBJECTS:backend_suite>)
  target_link_libraries(${prefix}gpu_tests PRIVATE ${ARGN} nearflow_internal GTest::gtest_main)
  add_executable(${prefix}gpu_steps $<TARGET_OBJECTS:gpu_timing>)
  target_link_libraries(${prefix}gpu_steps PRIVATE ${ARGN} nearflow_internal)
endfunction()
nearflow_gpu_programs("")
