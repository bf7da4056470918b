# The CUDA back end's own sources, built as C++ against the emulator's headers. They come before
# the library in the link, so they stand in for its CUDA code.
find_package(Boost REQUIRED COMPONENTS context)

set(cuda ${PROJECT_SOURCE_DIR}/kernels/cuda)
set_source_files_properties(${cuda}/launch.cu PROPERTIES
  LANGUAGE CXX COMPILE_OPTIONS "-xc++;-Wno-unknown-pragmas;-ffp-contract=fast;-fno-strict-aliasing")

add_library(emulated_cases OBJECT emulated_test.cpp)
foreach(name emulated_tests emulated_tests_asan)
  add_executable(${name} libraries.cpp runtime.cpp threads.cpp ${cuda}/backend.cpp ${cuda}/device.cpp
                 ${cuda}/device_solver.cpp ${cuda}/launch.cu ${cuda}/nccl_team.cpp
                 ${cuda}/objective.cpp ${cuda}/wide_network.cpp)
  target_compile_definitions(${name} PRIVATE NEARFLOW_NCCL)
  target_compile_options(${name} PRIVATE -O2)
  target_link_libraries(${name} PRIVATE emulated_cases backend_suite nearflow_internal Boost::context)
endforeach()
foreach(name emulated_cases emulated_tests emulated_tests_asan)
  nearflow_configure(${name})
  target_include_directories(${name} BEFORE PRIVATE include ..)
  target_link_libraries(${name} PRIVATE fmt::fmt GTest::gmock_main nlohmann_json::nlohmann_json)
endforeach()
target_compile_options(emulated_cases PRIVATE -O0)
target_compile_options(emulated_tests_asan PRIVATE -fsanitize=address)
target_link_options(emulated_tests_asan PRIVATE -fsanitize=address)

gtest_discover_tests(emulated_tests DISCOVERY_MODE PRE_TEST NO_PRETTY_VALUES
                     TEST_FILTER "-*/shuffled" PROPERTIES LABELS emulated)
# Standard containers pass between instrumented and plain code, and fibers have stacks of their own.
gtest_discover_tests(emulated_tests_asan DISCOVERY_MODE PRE_TEST NO_PRETTY_VALUES
                     TEST_PREFIX asan. TEST_FILTER "*/shuffled:*TooLarge*" PROPERTIES LABELS emulated
                     ENVIRONMENT ASAN_OPTIONS=detect_container_overflow=0:detect_stack_use_after_return=0)
