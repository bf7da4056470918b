find_package(benchmark REQUIRED)

function(nearflow_benchmark name)
  add_executable(${name} ${ARGN})
  nearflow_configure(${name})
  target_link_libraries(${name} PRIVATE nearflow_internal Eigen3::Eigen fmt::fmt hwy::hwy
                                        nlohmann_json::nlohmann_json)
endfunction()

add_library(peak OBJECT peak.cpp)
nearflow_configure(peak)
target_link_libraries(peak PRIVATE benchmark::benchmark hwy::hwy)

nearflow_benchmark(kernel_benchmarks kernels.cpp growth.cpp)
target_link_libraries(kernel_benchmarks PRIVATE peak benchmark::benchmark_main)
get_target_property(highway_targets nearflow_cpu COMPILE_DEFINITIONS)
target_compile_definitions(peak PRIVATE ${highway_targets})

nearflow_benchmark(step_timer step_timer.cpp)
target_link_libraries(step_timer PRIVATE peak)
nearflow_benchmark(simulate_schedule simulate_schedule.cpp)
foreach(glue step_timer simulate_schedule)
  target_compile_options(${glue} PRIVATE -O0)
endforeach()

# The emulator comes first in the link, and so stands in for the CUDA back end.
add_executable(pretend_steps pretend_steps.cpp)
nearflow_configure(pretend_steps)
target_include_directories(pretend_steps BEFORE PRIVATE ${PROJECT_SOURCE_DIR}/tests/emulator/include)
target_link_libraries(pretend_steps PRIVATE emulator nearflow_internal Eigen3::Eigen fmt::fmt)
