nearflow_layer(reference
  SOURCES reference/backend.cpp reference/mmd.cpp reference/neighborhood_field.cpp
          reference/solve.cpp
  LIBRARIES Eigen3::Eigen)
target_compile_options(nearflow_reference PRIVATE $<$<CONFIG:Release>:-O2>)

nearflow_layer(cpu
  SOURCES mmd_kernel.cpp cpu/backend.cpp cpu/coupling.cpp cpu/fields.cpp cpu/instruction_sets.cpp
          cpu/objective.cpp cpu/pairs.cpp cpu/solver.cpp
  LIBRARIES hwy::hwy)
# The kernels keep vectors in arrays, which needs their size at compile time.
target_compile_definitions(nearflow_cpu PRIVATE
  "HWY_DISABLED_TARGETS=(HWY_SSSE3|HWY_SVE|HWY_SVE2|HWY_SVE_256|HWY_SVE2_128|HWY_RVV)")
# GCC would otherwise put chains that the source interleaves back one after another.
target_compile_options(nearflow_cpu PRIVATE $<$<CXX_COMPILER_ID:GNU>:-fno-tree-ter>)
