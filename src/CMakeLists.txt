add_custom_target(nearflow_version
  COMMAND ${CMAKE_COMMAND} -DSOURCE=${PROJECT_SOURCE_DIR} -DVERSION=${PROJECT_VERSION}
          -DOUTPUT=${CMAKE_CURRENT_BINARY_DIR}/version.cpp
          -P ${PROJECT_SOURCE_DIR}/cmake/version.cmake
  BYPRODUCTS version.cpp)

nearflow_layer(core
  SOURCES core/executor.cpp core/random.cpp core/record.cpp core/settings.cpp core/text.cpp
          ${CMAKE_CURRENT_BINARY_DIR}/version.cpp
  LIBRARIES OpenMP::OpenMP_CXX)
add_dependencies(nearflow_core nearflow_version)
target_include_directories(nearflow_core SYSTEM PRIVATE ${RANDOM123_INCLUDE_DIR})

nearflow_layer(numerics
  SOURCES dynamics/builtin.cpp dynamics/expression.cpp dynamics/expression_field.cpp
          dynamics/flow.cpp dynamics/linearise.cpp dynamics/lyapunov.cpp dynamics/system.cpp
          dynamics/timescale.cpp
          data/annulus.cpp data/dataset.cpp data/series.cpp
          train/adabelief.cpp train/dyslim.cpp train/method.cpp train/neighborhood.cpp
          train/state.cpp train/trainer.cpp train/trial.cpp
          metrics/forecast.cpp metrics/local_errors.cpp metrics/mmd.cpp metrics/scoring.cpp
          metrics/sinkhorn.cpp metrics/spectrum.cpp metrics/truth.cpp
  LIBRARIES Eigen3::Eigen nanoflann::nanoflann)
target_compile_options(nearflow_numerics PRIVATE -fopenmp-simd -fno-trapping-math)

nearflow_layer(store
  SOURCES parallel/world.cpp store/archive.cpp store/archive_layout.cpp store/checkpoints.cpp
          store/files.cpp store/hdf5.cpp store/model_file.cpp store/record_file.cpp
  LIBRARIES HDF5::HDF5 MPI::MPI_CXX ZLIB::ZLIB)

nearflow_layer(config GLUE
  SOURCES config/layers.cpp config/schema.cpp config/source.cpp
  LIBRARIES tomlplusplus::tomlplusplus)
target_compile_definitions(nearflow_config PRIVATE
  NEARFLOW_INSTALLED_FILES="${CMAKE_INSTALL_PREFIX}/share/nearflow")

nearflow_layer(sweep GLUE
  SOURCES sweep/backends.cpp sweep/coordinator.cpp sweep/gather.cpp sweep/heartbeat.cpp
          sweep/job.cpp sweep/json.cpp sweep/lab.cpp sweep/limits.cpp sweep/mailbox.cpp
          sweep/plan.cpp sweep/process.cpp sweep/progress.cpp sweep/resumable_training.cpp
          sweep/run_folder.cpp sweep/scheduler.cpp sweep/signals.cpp sweep/site_profile.cpp
          sweep/slurm.cpp sweep/survey.cpp sweep/sweep.cpp sweep/task_folder.cpp sweep/worker.cpp
  LIBRARIES MPI::MPI_CXX nlohmann_json::nlohmann_json)
target_precompile_headers(nearflow_sweep PRIVATE <fmt/format.h> <nlohmann/json.hpp> <thread>)

add_library(nearflow STATIC)
add_library(nearflow::nearflow ALIAS nearflow)
foreach(layer core reference cpu numerics store config sweep)
  target_sources(nearflow PRIVATE $<TARGET_OBJECTS:nearflow_${layer}>)
endforeach()
nearflow_configure(nearflow)
target_link_libraries(nearflow PRIVATE fmt::fmt HDF5::HDF5 hwy::hwy MPI::MPI_CXX OpenMP::OpenMP_CXX
                                       Threads::Threads tomlplusplus::tomlplusplus ZLIB::ZLIB)

nearflow_layer(cli GLUE
  SOURCES cli/archive.cpp cli/main.cpp cli/results.cpp cli/run.cpp cli/status.cpp cli/submit.cpp
          cli/table.cpp
  LIBRARIES CLI11::CLI11 MPI::MPI_CXX nlohmann_json::nlohmann_json)
target_precompile_headers(nearflow_cli PRIVATE <fmt/format.h> <nlohmann/json.hpp> <thread>)
add_executable(nearflow_program $<TARGET_OBJECTS:nearflow_cli>)
target_link_libraries(nearflow_program PRIVATE nearflow)
set_target_properties(nearflow_program PROPERTIES OUTPUT_NAME nearflow LINKER_LANGUAGE CXX)

# The program finds its files in ../share/nearflow, in a build as in an installation.
file(MAKE_DIRECTORY ${PROJECT_BINARY_DIR}/share/nearflow)
foreach(folder configs jobs slurm)
  file(CREATE_LINK ${PROJECT_SOURCE_DIR}/${folder} ${PROJECT_BINARY_DIR}/share/nearflow/${folder}
       SYMBOLIC)
endforeach()
