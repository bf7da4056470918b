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
          train/annulus.cpp train/dataset.cpp core/series.cpp
          train/adabelief.cpp train/dyslim.cpp config/limits.cpp train/method.cpp
          train/neighborhood.cpp train/shadowing.cpp train/state.cpp train/trainer.cpp
          train/trial.cpp
          metrics/forecast.cpp metrics/local_errors.cpp metrics/mmd.cpp metrics/scoring.cpp
          metrics/spectrum.cpp metrics/truth.cpp
  LIBRARIES Eigen3::Eigen nanoflann::nanoflann)
target_compile_options(nearflow_numerics PRIVATE -fopenmp-simd -fno-trapping-math)

nearflow_layer(algebra LEVEL 2
  SOURCES dynamics/timescale.cpp signal/embedding.cpp signal/signal.cpp signal/smoothing.cpp
          fit/along_data.cpp metrics/sinkhorn.cpp train/soap.cpp assimilation/smoother.cpp
  LIBRARIES Eigen3::Eigen nanoflann::nanoflann)

nearflow_layer(reading LEVEL 2
  SOURCES io/reading/channels.cpp io/reading/dialect.cpp io/reading/fields.cpp io/reading/npy.cpp
          signal/recording.cpp io/reading/samples.cpp io/reading/table.cpp io/reading/text_table.cpp
          io/reading/timeline.cpp io/reading/timestamps.cpp)

nearflow_layer(store LEVEL 2
  SOURCES parallel/world.cpp io/archive.cpp io/archive_layout.cpp io/checkpoints.cpp
          io/files.cpp io/hdf5.cpp io/libraries.cpp io/model_file.cpp
          io/record_file.cpp io/reading/table_file.cpp
  LIBRARIES HDF5::HDF5 MPI::MPI_CXX ZLIB::ZLIB)

nearflow_layer(config LEVEL 1
  SOURCES config/layers.cpp config/schema.cpp config/source.cpp
  LIBRARIES tomlplusplus::tomlplusplus)

nearflow_layer(sweep LEVEL 1
  SOURCES experiment/backends.cpp queue/coordinator.cpp experiment/gather.cpp queue/heartbeat.cpp
          experiment/job.cpp io/json.cpp experiment/lab.cpp experiment/study_limits.cpp queue/mailbox.cpp
          experiment/plan.cpp io/process.cpp queue/progress.cpp experiment/recorded_system.cpp
          experiment/resumable_training.cpp experiment/run_folder.cpp queue/scheduler.cpp queue/signals.cpp
          slurm/site_profile.cpp slurm/submission.cpp experiment/survey.cpp queue/queue.cpp
          queue/task_folder.cpp queue/worker.cpp
  LIBRARIES MPI::MPI_CXX nlohmann_json::nlohmann_json)

nearflow_layer(fit LEVEL 1
  SOURCES fit/ensemble.cpp fit/fit.cpp fit/free_run.cpp fit/verdict.cpp
  LIBRARIES nanoflann::nanoflann)

# The program carries all of this inside it, so that `submit` can freeze it as one file.
add_library(nearflow_internal STATIC)
foreach(layer core reference cpu cuda numerics algebra reading store config sweep fit)
  target_sources(nearflow_internal PRIVATE $<TARGET_OBJECTS:nearflow_${layer}>)
endforeach()
target_link_libraries(nearflow_internal PRIVATE
  ${CMAKE_DL_LIBS} fmt::fmt HDF5::HDF5 hwy::hwy MPI::MPI_CXX OpenMP::OpenMP_CXX Threads::Threads
  tomlplusplus::tomlplusplus ZLIB::ZLIB $<$<BOOL:${NEARFLOW_HAS_CUDA}>:CUDA::cudart_static>)

# The public library is shared, so that its users need none of its dependencies' headers.
add_library(nearflow SHARED api/nearflow.cpp)
add_library(nearflow::nearflow ALIAS nearflow)
nearflow_configure(nearflow)
target_link_libraries(nearflow PRIVATE nearflow_internal)
target_link_options(nearflow PRIVATE LINKER:--exclude-libs,ALL)
target_compile_features(nearflow PUBLIC cxx_std_20)
target_include_directories(nearflow PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
                                           $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
set_target_properties(nearflow PROPERTIES
  SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR}
  LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib)

nearflow_layer(cli LEVEL 1
  SOURCES cli/archive.cpp cli/doctor.cpp cli/fit.cpp io/fit_folder.cpp cli/report.cpp
          cli/results.cpp cli/run.cpp cli/status.cpp cli/submit.cpp cli/table.cpp
          cli/trajectories.cpp
  LIBRARIES MPI::MPI_CXX nlohmann_json::nlohmann_json)
target_compile_definitions(nearflow_cli PRIVATE NEARFLOW_BUILD_PYTHON="${Python3_EXECUTABLE}")
nearflow_layer(main LEVEL 0 SOURCES cli/main.cpp LIBRARIES CLI11::CLI11)
add_executable(nearflow_program $<TARGET_OBJECTS:nearflow_cli> $<TARGET_OBJECTS:nearflow_main>)
target_link_libraries(nearflow_program PRIVATE nearflow_internal)
set_target_properties(nearflow_program PROPERTIES OUTPUT_NAME nearflow EXPORT_NAME program
                                                  LINKER_LANGUAGE CXX)

# The program finds its files in ../share/nearflow, in a build as in an installation.
file(MAKE_DIRECTORY ${PROJECT_BINARY_DIR}/share/nearflow)
foreach(folder configs jobs slurm python/nearflow/report)
  get_filename_component(name ${folder} NAME)
  file(CREATE_LINK ${PROJECT_SOURCE_DIR}/${folder} ${PROJECT_BINARY_DIR}/share/nearflow/${name}
       SYMBOLIC)
endforeach()
