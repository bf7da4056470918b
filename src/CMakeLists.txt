add_custom_target(nearflow_version
  COMMAND ${CMAKE_COMMAND} -DSOURCE=${PROJECT_SOURCE_DIR} -DVERSION=${PROJECT_VERSION}
          -DOUTPUT=${CMAKE_CURRENT_BINARY_DIR}/version.cpp
          -P ${PROJECT_SOURCE_DIR}/cmake/version.cmake
  BYPRODUCTS version.cpp)

file(GLOB core_sources CONFIGURE_DEPENDS core/*.cpp)
nearflow_layer(core LEVEL 3 SOURCES ${core_sources} LIBRARIES Eigen3::Eigen OpenMP::OpenMP_CXX)
# A portable build's Eigen has no wide vectors, so the dense kernels are compiled for each
# instruction set, each time with Eigen in a namespace of its own.
set(dense_layers Baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  list(APPEND dense_layers Avx2 Avx512)
endif()
set(flags_Avx2 -mavx2 -mfma)
# GCC takes the intrinsics' undefined vectors for uninitialised.
set(flags_Avx512 -mavx512f -mfma -Wno-uninitialized $<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized>)
foreach(set ${dense_layers})
  nearflow_layer(${set} LEVEL 2 SOURCES core/dense/kernels.cpp LIBRARIES Eigen3::Eigen)
  target_compile_options(nearflow_${set} PRIVATE ${flags_${set}} -O2 -ffp-contract=fast)
  target_compile_definitions(nearflow_${set} PRIVATE Eigen=Eigen${set} NEARFLOW_DENSE=kDense${set})
endforeach()
set_source_files_properties(core/linear_algebra.cpp PROPERTIES COMPILE_OPTIONS $<$<CONFIG:Release>:-O2>)
# Complex products would otherwise each be checked for infinities.
set_source_files_properties(core/fourier.cpp dynamics/grid/stepper.cpp PROPERTIES
  COMPILE_OPTIONS $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range> SKIP_UNITY_BUILD_INCLUSION ON)
target_sources(nearflow_core PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/version.cpp)
set_source_files_properties(${CMAKE_CURRENT_BINARY_DIR}/version.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
add_dependencies(nearflow_core nearflow_version)
target_include_directories(nearflow_core SYSTEM PRIVATE ${RANDOM123_INCLUDE_DIR})

nearflow_layer(dynamics LEVEL 3 LIBRARIES Eigen3::Eigen)
target_compile_options(nearflow_dynamics PRIVATE -fopenmp-simd -fno-trapping-math)
nearflow_layer(models LEVEL 3 LIBRARIES Eigen3::Eigen)
target_compile_options(nearflow_models PRIVATE -fopenmp-simd -fno-trapping-math)
nearflow_layer(signal LEVEL 2 LIBRARIES Eigen3::Eigen nanoflann::nanoflann)
foreach(layer estimation discovery)
  nearflow_layer(${layer} LEVEL 3 LIBRARIES Eigen3::Eigen)
  target_compile_options(nearflow_${layer} PRIVATE -fopenmp-simd -ffp-contract=fast)
endforeach()
nearflow_layer(train LEVEL 2 LIBRARIES Eigen3::Eigen nanoflann::nanoflann)
nearflow_layer(metrics LEVEL 2 LIBRARIES Eigen3::Eigen nanoflann::nanoflann)
nearflow_layer(forecast LEVEL 2 LIBRARIES Eigen3::Eigen)
nearflow_layer(fit LEVEL 2 LIBRARIES Eigen3::Eigen nanoflann::nanoflann)
nearflow_layer(analysis LEVEL 1 LIBRARIES Eigen3::Eigen)

if(NEARFLOW_HAS_MPI)
  nearflow_layer(parallel SOURCES parallel/world.cpp parallel/with_mpi.cpp LIBRARIES MPI::MPI_CXX)
else()
  nearflow_layer(parallel SOURCES parallel/world.cpp parallel/without_mpi.cpp)
endif()
nearflow_layer(io LEVEL 2 LIBRARIES Eigen3::Eigen date::date nearflow_file_formats nearflow_hdf5
                                     nlohmann_json::nlohmann_json ZLIB::ZLIB)
# GCC takes a variable in the date library's parser for uninitialised.
target_compile_options(nearflow_io PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized>)
nearflow_layer(config LEVEL 1 LIBRARIES Eigen3::Eigen tomlplusplus::tomlplusplus)
nearflow_compile_defaults(${CMAKE_CURRENT_BINARY_DIR}/defaults.cpp)
target_sources(nearflow_config PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/defaults.cpp)
nearflow_layer(slurm LEVEL 0 LIBRARIES nlohmann_json::nlohmann_json)
nearflow_layer(queue LEVEL 1 LIBRARIES nlohmann_json::nlohmann_json)
nearflow_layer(experiment LEVEL 1 LIBRARIES Eigen3::Eigen nlohmann_json::nlohmann_json)

# The program carries all of this inside it, so that `submit` can freeze it as one file.
add_library(nearflow_internal STATIC)
foreach(layer core ${dense_layers} reference cpu cuda dynamics models signal estimation discovery train metrics
              forecast fit analysis parallel io config queue experiment slurm)
  list(APPEND layer_objects $<TARGET_OBJECTS:nearflow_${layer}>)
endforeach()
target_sources(nearflow_internal PRIVATE ${layer_objects})
# A linker keeps the first copy of each inline function. Whatever has objects that are not optimised
# therefore lists these before them.
set(layer_objects ${layer_objects} PARENT_SCOPE)
target_link_libraries(nearflow_internal PRIVATE
  ${CMAKE_DL_LIBS} fmt::fmt nearflow_hdf5 nearflow_file_formats hwy::hwy OpenMP::OpenMP_CXX
  Threads::Threads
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
  SOVERSION 0.1
  LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib)

file(GLOB commands CONFIGURE_DEPENDS cli/*.cpp)
list(FILTER commands EXCLUDE REGEX "(main|fit_options).cpp$")
nearflow_layer(cli LEVEL 0 SOURCES ${commands} LIBRARIES Eigen3::Eigen nlohmann_json::nlohmann_json)
target_compile_definitions(nearflow_cli PRIVATE NEARFLOW_BUILD_PYTHON="${Python3_EXECUTABLE}")
nearflow_layer(main LEVEL 0 SOURCES cli/main.cpp LIBRARIES CLI11::CLI11)
nearflow_layer(flags LEVEL 0 SOURCES cli/fit_options.cpp LIBRARIES CLI11::CLI11)
add_executable(nearflow_program ${layer_objects} $<TARGET_OBJECTS:nearflow_cli>
               $<TARGET_OBJECTS:nearflow_main> $<TARGET_OBJECTS:nearflow_flags>)
target_link_libraries(nearflow_program PRIVATE nearflow_internal)
set_target_properties(nearflow_program PROPERTIES OUTPUT_NAME nearflow EXPORT_NAME program
                                                  LINKER_LANGUAGE CXX)

# The program finds its files in ../share/nearflow, in a build as in an installation.
file(MAKE_DIRECTORY ${PROJECT_BINARY_DIR}/share/nearflow)
foreach(folder configs jobs slurm python/nearflow/report python/nearflow/tracing)
  get_filename_component(name ${folder} NAME)
  file(CREATE_LINK ${PROJECT_SOURCE_DIR}/${folder} ${PROJECT_BINARY_DIR}/share/nearflow/${name}
       SYMBOLIC)
endforeach()
