# The CUDA back end's own sources, built as C++ against the emulator's headers. They come before
# the library in the link, so they stand in for its CUDA code.
find_package(Boost REQUIRED COMPONENTS context)

set(cuda ${PROJECT_SOURCE_DIR}/kernels/cuda)
set_source_files_properties(${cuda}/launch.cu PROPERTIES
  LANGUAGE CXX COMPILE_OPTIONS "-xc++;-Wno-unknown-pragmas;-ffp-contract=fast;-fno-strict-aliasing")

add_library(emulated_cases OBJECT emulated_test.cpp)
foreach(kind "" _asan)
  add_library(emulator${kind} OBJECT libraries.cpp runtime.cpp threads.cpp ${cuda}/backend.cpp
              ${cuda}/device.cpp ${cuda}/device_solver.cpp ${cuda}/launch.cu ${cuda}/nccl_team.cpp
              ${cuda}/objective.cpp ${cuda}/piecewise.cpp ${cuda}/wide_network.cpp)
  target_compile_definitions(emulator${kind} PRIVATE NEARFLOW_NCCL)
  target_compile_options(emulator${kind} PRIVATE -O2)
  target_link_libraries(emulator${kind} PUBLIC Boost::context)
  add_executable(emulated_tests${kind} $<TARGET_OBJECTS:emulated_cases> $<TARGET_OBJECTS:backend_suite>)
  target_link_libraries(emulated_tests${kind} PRIVATE emulator${kind} nearflow_internal GTest::gmock_main)
endforeach()
foreach(name emulated_cases emulator emulator_asan)
  nearflow_configure(${name})
  target_include_directories(${name} BEFORE PRIVATE include ..)
  target_link_libraries(${name} PRIVATE fmt::fmt GTest::gmock nlohmann_json::nlohmann_json)
endforeach()
target_compile_options(emulated_cases PRIVATE -O0)
target_compile_options(emulator_asan PRIVATE -fsanitize=address)
target_link_options(emulated_tests_asan PRIVATE -fsanitize=address)

# A bundle's programs, for the test of its check.
nearflow_gpu_programs(emulated_ emulator)
add_executable(emulated_nearflow $<TARGET_OBJECTS:nearflow_cli> $<TARGET_OBJECTS:nearflow_main>
                                 $<TARGET_OBJECTS:nearflow_flags>)
target_link_libraries(emulated_nearflow PRIVATE emulator nearflow_internal)

gtest_discover_tests(emulated_gpu_tests DISCOVERY_MODE PRE_TEST NO_PRETTY_VALUES
                     TEST_PREFIX emulated. TEST_FILTER "*GpuCases*" PROPERTIES LABELS emulated)
gtest_discover_tests(emulated_tests DISCOVERY_MODE PRE_TEST NO_PRETTY_VALUES
                     TEST_FILTER "-*/shuffled" PROPERTIES LABELS emulated)
# Standard containers pass between instrumented and plain code, and fibers have stacks of their own.
gtest_discover_tests(emulated_tests_asan DISCOVERY_MODE PRE_TEST NO_PRETTY_VALUES
                     TEST_PREFIX asan. TEST_FILTER "*/shuffled:*TooLarge*" PROPERTIES LABELS emulated
                     ENVIRONMENT ASAN_OPTIONS=detect_container_overflow=0:detect_stack_use_after_return=0)
