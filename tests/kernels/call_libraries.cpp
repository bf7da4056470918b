// Calls cuBLAS and NCCL through the loader, and prints what came of it. tests/CMakeLists.txt puts
// stand-ins on the library path.
#include <cublas_v2.h>

#include <cstdio>

#include "core/error.hpp"
#include "kernels/cuda/nccl_team.hpp"

int main() {
  try {
    const float two = 2;
    float product = 0;
    cublasSgemm(nullptr, CUBLAS_OP_N, CUBLAS_OP_T, 1, 2, 3, &two, &two, 4, &two, 5, &two, &product,
                6);
    std::printf("product %.0f, ", product);
#ifdef NEARFLOW_NCCL
    std::printf("NCCL %s, ", nearflow::cuda::NcclTeam::version().c_str());
#endif
    cublasDestroy(nullptr);
  } catch (const nearflow::DeviceError& error) {
    std::printf("%s\n", error.what());
  }
}
