// Stand-ins for cuBLAS and NCCL.
#include <cublas_v2.h>
#include <nccl.h>

#include <algorithm>
#include <barrier>
#include <map>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

#include "core/error.hpp"
#include "emulator/emulator.hpp"

using namespace emulator;

namespace {

struct Clique {
  explicit Clique(int ranks) : barrier(ranks), devices(ranks), parts(ranks) {}
  std::barrier<> barrier;
  std::vector<int> devices;
  std::vector<std::vector<float>> parts;
};

/// Whether a column-major matrix fits its leading dimension and its allocation.
bool is_device_matrix(const float* data, int rows, int columns, int leading) {
  return leading >= std::max(1, rows) &&
         is_device_memory(data, sizeof(float) * (std::size_t(leading) * (columns - 1) + rows));
}

void connect() {
  if (controls.hang_connecting) std::this_thread::sleep_for(std::chrono::hours(1));
}

}  // namespace

// NOLINTBEGIN(readability-identifier-naming)
struct ncclComm {
  std::shared_ptr<Clique> clique;
  int rank;
};

const char* cublasGetStatusString(cublasStatus_t status) {
  return status == CUBLAS_STATUS_SUCCESS ? "success" : "invalid value";
}

cublasStatus_t cublasCreate(cublasHandle_t* handle) {
  if (controls.lacks_cublas) throw nearflow::MissingLibrary("cannot load libcublas");
  *handle = new EmulatedBlas;
  return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasGetVersion(cublasHandle_t /*handle*/, int* version) {
  *version = 120901;
  return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasDestroy(cublasHandle_t handle) {
  delete handle;
  return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasSetStream(cublasHandle_t handle, cudaStream_t stream) {
  handle->stream = stream;
  return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasSetWorkspace(cublasHandle_t /*handle*/, void* workspace, std::size_t bytes) {
  const bool aligned = reinterpret_cast<std::uintptr_t>(workspace) % 256 == 0;
  return aligned && is_device_memory(workspace, bytes) ? CUBLAS_STATUS_SUCCESS
                                                       : CUBLAS_STATUS_INVALID_VALUE;
}

/// C (m x n) = alpha op(A) (m x k) op(B) (k x n) + beta C, all column-major.
cublasStatus_t cublasSgemm(cublasHandle_t handle, cublasOperation_t a_operation,
                           cublasOperation_t b_operation, int m, int n, int k, const float* alpha,
                           const float* a, int lda, const float* b, int ldb, const float* beta,
                           float* c, int ldc) {
  const bool a_plain = a_operation == CUBLAS_OP_N;
  const bool b_plain = b_operation == CUBLAS_OP_N;
  if (handle->stream == nullptr || m < 0 || n < 0 || k < 0 ||
      !is_device_matrix(a, a_plain ? m : k, a_plain ? k : m, lda) ||
      !is_device_matrix(b, b_plain ? k : n, b_plain ? n : k, ldb) ||
      !is_device_matrix(c, m, n, ldc)) {
    return CUBLAS_STATUS_INVALID_VALUE;
  }
  const DeviceAccess access;
  ++products;
  for (long column = 0; column < n; ++column) {
    std::vector<float> sums(m);
    for (long i = 0; i < k; ++i) {
      const float factor = b_plain ? b[i + column * ldb] : b[column + i * ldb];
      for (long row = 0; row < m; ++row)
        sums[row] += factor * (a_plain ? a[row + i * lda] : a[i + row * lda]);
    }
    for (long row = 0; row < m; ++row) {
      float& out = c[row + column * ldc];
      out = *alpha * sums[row] + (*beta == 0 ? 0 : *beta * out);
    }
  }
  return CUBLAS_STATUS_SUCCESS;
}

const char* ncclGetErrorString(ncclResult_t status) {
  const char* const names[] = {"no error", "invalid argument", "invalid usage",
                               "remote process exited"};
  return names[status];
}

ncclResult_t ncclGetVersion(int* version) {
  *version = 22203;
  return ncclSuccess;
}

ncclResult_t ncclGetUniqueId(ncclUniqueId* id) {
  static std::atomic<int> count{0};
  id->number = ++count;
  return ncclSuccess;
}

ncclResult_t ncclCommInitRank(ncclComm_t* communicator, int ranks, ncclUniqueId id, int rank) {
  static std::mutex mutex;
  static std::map<int, std::shared_ptr<Clique>> cliques;
  if (id.number == 0 || rank < 0 || rank >= ranks) return ncclInvalidArgument;
  // As NCCL does since 2.22, it leaves connecting to the first collective unless it is told not to.
  const char* late = std::getenv("NCCL_RUNTIME_CONNECT");
  if (late != nullptr && late[0] == '0') connect();
  std::unique_lock lock(mutex);
  const std::shared_ptr<Clique> clique =
      cliques.emplace(id.number, std::make_shared<Clique>(ranks)).first->second;
  lock.unlock();
  clique->devices[rank] = current_device();
  clique->barrier.arrive_and_wait();
  if (std::ssize(std::set(clique->devices.begin(), clique->devices.end())) < ranks)
    return ncclInvalidUsage;
  *communicator = new ncclComm{clique, rank};
  return ncclSuccess;
}

ncclResult_t ncclCommAbort(ncclComm_t communicator) {
  delete communicator;
  return ncclSuccess;
}

ncclResult_t ncclCommGetAsyncError(ncclComm_t /*communicator*/, ncclResult_t* error) {
  *error = controls.lose_peer ? ncclRemoteError : ncclSuccess;
  return ncclSuccess;
}

/// Calls `use` with every rank's part, of `count` values.
static ncclResult_t exchange(const void* from, void* to, std::size_t count, std::size_t results,
                             ncclComm_t communicator, cudaStream_t stream,
                             const std::function<void(const Clique&, float*)>& use) {
  if (stream->device != current_device() || !is_device_memory(from, count * sizeof(float)) ||
      !is_device_memory(to, results * sizeof(float)))
    return ncclInvalidArgument;
  connect();
  if (controls.lose_peer || controls.hang) return ncclSuccess;
  const DeviceAccess access;
  Clique& clique = *communicator->clique;
  clique.parts[communicator->rank].assign(static_cast<const float*>(from),
                                          static_cast<const float*>(from) + count);
  clique.barrier.arrive_and_wait();
  use(clique, static_cast<float*>(to));
  if (controls.corrupt_sums) static_cast<float*>(to)[count / 2] = 0;
  clique.barrier.arrive_and_wait();
  return ncclSuccess;
}

ncclResult_t ncclAllReduce(const void* from, void* to, std::size_t count, ncclDataType_t /*type*/,
                           ncclRedOp_t /*operation*/, ncclComm_t communicator,
                           cudaStream_t stream) {
  return exchange(
      from, to, count, count, communicator, stream, [&](const Clique& clique, float* sums) {
        std::fill_n(sums, count, 0.0F);
        // NCCL's order depends on where the ranks are. Here it follows that of the threads.
        for (std::size_t k = 0; k < clique.parts.size(); ++k) {
          const auto& part =
              clique.parts[controls.order == Order::kAscending ? k : clique.parts.size() - 1 - k];
          for (std::size_t i = 0; i < count; ++i) sums[i] += part.at(i);
        }
      });
}

ncclResult_t ncclAllGather(const void* from, void* to, std::size_t count, ncclDataType_t /*type*/,
                           ncclComm_t communicator, cudaStream_t stream) {
  return exchange(from, to, count, count * communicator->clique->parts.size(), communicator, stream,
                  [](const Clique& clique, float* all) {
                    for (const std::vector<float>& part : clique.parts)
                      all = std::ranges::copy(part, all).out;
                  });
}
// NOLINTEND(readability-identifier-naming)
