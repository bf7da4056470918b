#include "kernels/cuda/device.hpp"

#include <fmt/format.h>

#include <cstdio>
#include <thread>

#include "core/error.hpp"
#include "kernels/cuda/gpu.hpp"

#ifdef NEARFLOW_NCCL
#include <nccl.h>
#endif

namespace nearflow::cuda {
namespace {

std::string describe(const cudaDeviceProp& properties) {
  return fmt::format("{}, sm_{}{}", static_cast<const char*>(properties.name), properties.major,
                     properties.minor);
}

cudaDeviceProp properties_of(int index) {
  cudaDeviceProp properties{};
  check(cudaGetDeviceProperties(&properties, index), "asking about the GPU");
  return properties;
}

void warn(const char* action, const char* cause) {
  std::fprintf(stderr, "warning: %s: %s\n", action, cause);
}

#ifdef NEARFLOW_NCCL
void check_nccl(ncclResult_t status, const char* action) {
  if (status != ncclSuccess)
    throw DeviceError(fmt::format("NCCL error in {}: {}", action, ncclGetErrorString(status)));
}
#endif

}  // namespace

void check(cudaError_t status, const char* action) {
  if (status != cudaSuccess)
    throw DeviceError(fmt::format("CUDA error in {}: {}", action, cudaGetErrorString(status)));
}

void check(cublasStatus_t status, const char* action) {
  if (status != CUBLAS_STATUS_SUCCESS)
    throw DeviceError(fmt::format("cuBLAS error in {}: {}", action, cublasGetStatusString(status)));
}

void warn_on(cudaError_t status, const char* action) {
  if (status != cudaSuccess) warn(action, cudaGetErrorString(status));
}

Inventory take_inventory() {
  Inventory inventory{
      {}, "", fmt::format("{}.{}", CUDART_VERSION / 1000, CUDART_VERSION % 1000 / 10), ""};
#ifdef NEARFLOW_NCCL
  inventory.nccl_version = fmt::format("{}.{}.{}", NCCL_MAJOR, NCCL_MINOR, NCCL_PATCH);
#endif
  int count = 0;
  cudaError_t status = cudaGetDeviceCount(&count);
  for (int index = 0; status == cudaSuccess && index < count; ++index) {
    cudaDeviceProp properties{};
    status = cudaGetDeviceProperties(&properties, index);
    if (status == cudaSuccess) inventory.gpus.push_back(describe(properties));
  }
  if (inventory.gpus.empty())
    inventory.why_none = fmt::format("CUDA finds no GPU ({})", cudaGetErrorString(status));
  return inventory;
}

Device::Device(int index) : index_(index) {
  constexpr std::size_t kBlasWorkspace = 32 << 20;
  activate();
  const cudaDeviceProp properties = properties_of(index);
  name_ = describe(properties);
  multiprocessors_ = properties.multiProcessorCount;
  shared_bytes_ =
      static_cast<int>(std::max(properties.sharedMemPerBlock, properties.sharedMemPerBlockOptin));

  cudaStream_t stream = nullptr;
  check(cudaStreamCreate(&stream), "making a stream");
  stream_ = {stream, [](cudaStream_t own) { warn_on(cudaStreamDestroy(own), "ending a stream"); }};
  cublasHandle_t blas = nullptr;
  check(cublasCreate(&blas), "starting");
  blas_ = {blas, [](cublasHandle_t own) {
             if (const cublasStatus_t status = cublasDestroy(own); status != CUBLAS_STATUS_SUCCESS)
               warn("ending cuBLAS", cublasGetStatusString(status));
           }};
  check(cublasSetStream(blas, stream), "choosing the stream");
  // With a work space of its own, cuBLAS allocates nothing and repeats its results.
  check(cublasSetWorkspace(blas, blas_workspace_.at_least(kBlasWorkspace), kBlasWorkspace),
        "setting the work space");
}

#ifdef NEARFLOW_NCCL
void Device::all_reduce(float* values, std::size_t count, const Team& team) {
  if (team.size() == 1) return;
  if (connected_team_ != &team) {
    ncclUniqueId id{};
    if (team.rank() == 0) check_nccl(ncclGetUniqueId(&id), "making an id");
    team.broadcast({reinterpret_cast<char*>(&id), sizeof(id)});
    ncclComm_t communicator = nullptr;
    check_nccl(ncclCommInitRank(&communicator, team.size(), id, team.rank()), "connecting");
    // Unlike ncclCommDestroy, this does not wait for a peer that has gone.
    communicator_ = {communicator, [](ncclComm_t own) {
                       if (const ncclResult_t status = ncclCommAbort(own); status != ncclSuccess)
                         warn("ending NCCL", ncclGetErrorString(status));
                     }};
    connected_team_ = &team;
  }
  check_nccl(
      ncclAllReduce(values, values, count, ncclFloat, ncclSum, communicator_.get(), stream()),
      "an allreduce");
}
#else
void Device::all_reduce(float* /*values*/, std::size_t /*count*/, const Team& team) {
  if (team.size() > 1) throw DeviceError("this program was built without NCCL");
}
#endif

void Device::wait() {
#ifdef NEARFLOW_NCCL
  // A lost peer would hang the stream for ever, and only polling shows it.
  for (cudaError_t status = cudaErrorNotReady; communicator_ && status != cudaSuccess;
       std::this_thread::yield()) {
    status = cudaStreamQuery(stream());
    if (status != cudaErrorNotReady) check(status, "a kernel");
    ncclResult_t trouble = ncclSuccess;
    check_nccl(ncclCommGetAsyncError(communicator_.get(), &trouble), "asking for errors");
    check_nccl(trouble, "an allreduce");
  }
#endif
  check(cudaStreamSynchronize(stream()), "a kernel");
}

}  // namespace nearflow::cuda
