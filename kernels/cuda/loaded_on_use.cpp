// cuBLAS and NCCL, loaded when they are first called. Linked in the usual way they would cost every
// process over 200 MB, and the program would not start on a node that lacks them.
#include <cublas_v2.h>
#include <dlfcn.h>
#include <fmt/format.h>

#include "core/error.hpp"

#ifdef NEARFLOW_NCCL
#include <nccl.h>
#endif

namespace {

void* find(void* library, const char* name) {
  void* function = dlsym(library, name);
  if (function == nullptr) throw nearflow::DeviceError(fmt::format("cannot load {}", dlerror()));
  return function;
}

/// Only by the name with the major version that was compiled in, since the one without may lead to
/// any. The user's modules come first, and then the folder where the build found it.
void* load(const std::string& built_with, const std::string& name) {
  void* library = dlopen(name.c_str(), RTLD_NOW);
  if (library != nullptr) return library;
  const std::string cause = dlerror();
  library = dlopen((built_with.substr(0, built_with.rfind('/') + 1) + name).c_str(), RTLD_NOW);
  if (library == nullptr) throw nearflow::MissingLibrary("cannot load " + cause);
  return library;
}

void* cublas() {
  static void* const library = [] {
    const std::string name = fmt::format("libcublas.so.{}", CUBLAS_VER_MAJOR);
    void* loaded = load(NEARFLOW_CUBLAS, name);
    int major = 0;
    reinterpret_cast<decltype(&cublasGetProperty)>(find(loaded, "cublasGetProperty"))(MAJOR_VERSION,
                                                                                      &major);
    if (major != CUBLAS_VER_MAJOR)
      throw nearflow::DeviceError(fmt::format("{} is really of version {}", name, major));
    return loaded;
  }();
  return library;
}

}  // namespace

#define NEARFLOW_FORWARD(library, name, parameters, arguments)                            \
  auto name parameters->decltype(name arguments) {                                        \
    static const auto real = reinterpret_cast<decltype(&(name))>(find(library(), #name)); \
    return real arguments;                                                                \
  }

// NOLINTBEGIN(readability-identifier-naming)
NEARFLOW_FORWARD(cublas, cublasCreate_v2, (cublasHandle_t * handle), (handle))
NEARFLOW_FORWARD(cublas, cublasDestroy_v2, (cublasHandle_t handle), (handle))
NEARFLOW_FORWARD(cublas, cublasGetVersion_v2, (cublasHandle_t handle, int* version),
                 (handle, version))
NEARFLOW_FORWARD(cublas, cublasGetStatusString, (cublasStatus_t status), (status))
NEARFLOW_FORWARD(cublas, cublasSetStream_v2, (cublasHandle_t handle, cudaStream_t stream),
                 (handle, stream))
NEARFLOW_FORWARD(cublas, cublasSetWorkspace_v2, (cublasHandle_t handle, void* space, size_t bytes),
                 (handle, space, bytes))
NEARFLOW_FORWARD(cublas, cublasSgemm_v2,
                 (cublasHandle_t handle, cublasOperation_t on_a, cublasOperation_t on_b, int m,
                  int n, int k, const float* alpha, const float* a, int lda, const float* b,
                  int ldb, const float* beta, float* c, int ldc),
                 (handle, on_a, on_b, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc))

#ifdef NEARFLOW_NCCL
static void* nccl() {
  static void* const library = load(NEARFLOW_NCCL, fmt::format("libnccl.so.{}", NCCL_MAJOR));
  return library;
}

NEARFLOW_FORWARD(nccl, ncclGetVersion, (int* version), (version))
NEARFLOW_FORWARD(nccl, ncclAllGather,
                 (const void* in, void* out, size_t count, ncclDataType_t type, ncclComm_t team,
                  cudaStream_t stream),
                 (in, out, count, type, team, stream))
NEARFLOW_FORWARD(nccl, ncclGetUniqueId, (ncclUniqueId * id), (id))
NEARFLOW_FORWARD(nccl, ncclGetErrorString, (ncclResult_t status), (status))
NEARFLOW_FORWARD(nccl, ncclCommInitRank, (ncclComm_t * team, int size, ncclUniqueId id, int rank),
                 (team, size, id, rank))
NEARFLOW_FORWARD(nccl, ncclCommAbort, (ncclComm_t team), (team))
NEARFLOW_FORWARD(nccl, ncclCommGetAsyncError, (ncclComm_t team, ncclResult_t* status),
                 (team, status))
NEARFLOW_FORWARD(nccl, ncclAllReduce,
                 (const void* in, void* out, size_t count, ncclDataType_t type,
                  ncclRedOp_t operation, ncclComm_t team, cudaStream_t stream),
                 (in, out, count, type, operation, team, stream))
#endif
// NOLINTEND(readability-identifier-naming)
