find_package(benchmark REQUIRED)

function(nearflow_benchmark name)
  add_executable(${name} ${ARGN})
  nearflow_configure(${name})
  target_link_libraries(${name} PRIVATE nearflow_internal fmt::fmt hwy::hwy nlohmann_json::nlohmann_json)
endfunction()

nearflow_benchmark(kernel_benchmarks kernels.cpp growth.cpp peak.cpp)
target_link_libraries(kernel_benchmarks PRIVATE benchmark::benchmark_main)
get_target_property(highway_targets nearflow_cpu COMPILE_DEFINITIONS)
target_compile_definitions(kernel_benchmarks PRIVATE ${highway_targets})

nearflow_benchmark(step_timer step_timer.cpp)
nearflow_benchmark(simulate_schedule simulate_schedule.cpp)
foreach(glue step_timer simulate_schedule)
  target_compile_options(${glue} PRIVATE -O0)
endforeach()
