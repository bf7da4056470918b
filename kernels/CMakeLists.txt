nearflow_layer(reference LEVEL 2
  SOURCES reference/backend.cpp reference/mmd.cpp reference/neighborhood_field.cpp
          reference/piecewise.cpp reference/solve.cpp
  LIBRARIES Eigen3::Eigen)

nearflow_layer(cpu
  SOURCES mmd_kernel.cpp cpu/backend.cpp cpu/coupling.cpp cpu/fields.cpp cpu/instruction_sets.cpp
          cpu/objective.cpp cpu/pairs.cpp cpu/patch_coupling.cpp cpu/piecewise.cpp
          cpu/solver.cpp
  LIBRARIES hwy::hwy)
# The kernels keep vectors in arrays, which needs their size at compile time.
set(left_out HWY_SSSE3|HWY_SVE|HWY_SVE2|HWY_SVE_256|HWY_SVE2_128|HWY_RVV)
if(NEARFLOW_LEAN)
  string(APPEND left_out |HWY_SSE4)
endif()
target_compile_definitions(nearflow_cpu PRIVATE "HWY_DISABLED_TARGETS=(${left_out})")
# GCC would otherwise put chains that the source interleaves back one after another.
target_compile_options(nearflow_cpu PRIVATE $<$<CXX_COMPILER_ID:GNU>:-fno-tree-ter>)

if(NEARFLOW_HAS_CUDA)
  nearflow_layer(cuda
    SOURCES cuda/backend.cpp cuda/device.cpp cuda/device_solver.cpp cuda/launch.cu
            cuda/loaded_on_use.cpp cuda/nccl_team.cpp cuda/objective.cpp cuda/piecewise.cpp
            cuda/wide_network.cpp
    LIBRARIES CUDA::cublas CUDA::cudart_static)
  target_compile_definitions(nearflow_cuda PRIVATE NEARFLOW_CUBLAS="${CUDA_cublas_LIBRARY}")
  if(NEARFLOW_WERROR)
    target_compile_options(nearflow_cuda PRIVATE $<$<COMPILE_LANGUAGE:CUDA>:--Werror=all-warnings>)
  endif()
  if(NCCL_LIBRARY)
    target_compile_definitions(nearflow_cuda PRIVATE NEARFLOW_NCCL="${NCCL_LIBRARY}")
    target_include_directories(nearflow_cuda SYSTEM PRIVATE ${NCCL_INCLUDE_DIR})
  endif()
else()
  nearflow_layer(cuda SOURCES cuda/absent.cpp)
endif()
