// One GPU with its stream, cuBLAS handle and NCCL communicator.
#include "kernels/cuda/device.hpp"

#include <fmt/format.h>

#include <cstdio>
#include <thread>

#include "core/error.hpp"
#include "kernels/cuda/gpu.hpp"
#include "kernels/cuda/launch.hpp"
#include "kernels/cuda/nccl_team.hpp"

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

std::string cuda_version(int code) { return fmt::format("{}.{}", code / 1000, code % 1000 / 10); }

}  // namespace

std::atomic<bool>& has_hung() {
  static std::atomic<bool> hung{false};
  return hung;
}

void give_up(const char* action) {
  has_hung() = true;
  throw DeviceError(
      fmt::format("{} has hung for {:g} seconds. NEARFLOW_GPU_TIMEOUT sets that limit", action,
                  patience().count()));
}

void check(cudaError_t status, const char* action) {
  if (status == cudaErrorDevicesUnavailable)
    throw DeviceError(
        "the GPU is busy: in exclusive-process mode it takes one process, so start no more workers "
        "than there "
        "are GPUs. 'nvidia-smi -q -d COMPUTE' shows the mode");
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
  Inventory inventory{{}, "", cuda_version(CUDART_VERSION), ""};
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

int most_blocks(int gpu) {
  constexpr int kMostOnMultiprocessor = 4;
  return kMostOnMultiprocessor * properties_of(gpu).multiProcessorCount;
}

MemoryPool*& MemoryPool::current() {
  thread_local MemoryPool* pool = nullptr;
  return pool;
}

std::shared_ptr<void> MemoryPool::take(std::size_t bytes) {
  // Several pools share a GPU, so none may hoard what a cell of other sizes has left.
  constexpr std::size_t kMostSpareBytes = 512 << 20;
  void* memory = nullptr;
  if (const auto found = spare_.extract(bytes)) {
    memory = found.mapped();
    spare_bytes_ -= bytes;
  } else {
    if (spare_bytes_ > kMostSpareBytes) free_spare();
    check(cudaMalloc(&memory, bytes), "allocating GPU memory");
  }
  return {memory, [pool = shared_from_this(), bytes](void* own) {
            pool->spare_.emplace(bytes, own);
            pool->spare_bytes_ += bytes;
          }};
}

void MemoryPool::free_spare() {
  for (const auto& block : std::exchange(spare_, {})) {
    if (!has_hung()) warn_on(cudaFree(block.second), "freeing GPU memory");
  }
  spare_bytes_ = 0;
}

Device::Device(int index) : index_(index) {
  begin();
  const cudaDeviceProp properties = properties_of(index);
  name_ = describe(properties);
  most_blocks_ = cuda::most_blocks(index);
  shared_bytes_ =
      static_cast<int>(std::max(properties.sharedMemPerBlock, properties.sharedMemPerBlockOptin));

  cudaStream_t stream = nullptr;
  check(cudaStreamCreateWithFlags(&stream, cudaStreamNonBlocking), "making a stream");
  stream_ = {stream, [](cudaStream_t own) {
               if (!has_hung()) warn_on(cudaStreamDestroy(own), "ending a stream");
             }};
  check(allow_shared_bytes(shared_bytes_), "asking for shared memory");
}

cublasHandle_t Device::blas() {
  constexpr std::size_t kBlasWorkspace = 32 << 20;
  if (blas_) return blas_.get();
  cublasHandle_t blas = nullptr;
  check(cublasCreate(&blas), "starting");
  blas_ = {blas, [](cublasHandle_t own) {
             if (has_hung()) return;
             if (const cublasStatus_t status = cublasDestroy(own); status != CUBLAS_STATUS_SUCCESS)
               warn("ending cuBLAS", cublasGetStatusString(status));
           }};
  check(cublasSetStream(blas, stream()), "choosing the stream");
  // With a work space of its own, cuBLAS allocates nothing and repeats its results.
  check(cublasSetWorkspace(blas, blas_workspace_.at_least(kBlasWorkspace), kBlasWorkspace),
        "setting the work space");
  return blas;
}

Device::~Device() = default;

void Device::begin() {
  check(cudaSetDevice(index_), "choosing the GPU");
  MemoryPool::current() = memory_.get();
  for (Pinned& piece : pinned_) piece.used = 0;
}

std::string Device::libraries() const {
  int runtime = 0;
  int driver = 0;
  int blas_code = 0;
  check(cudaRuntimeGetVersion(&runtime), "asking for its version");
  check(cudaDriverGetVersion(&driver), "asking for the driver's version");
  if (blas_) check(cublasGetVersion(blas_.get(), &blas_code), "asking for its version");
  return fmt::format("CUDA {}, driver for {}{}{}", cuda_version(runtime), cuda_version(driver),
                     blas_ ? fmt::format(", cuBLAS {}", blas_code) : "",
                     nccl_ ? ", NCCL " + NcclTeam::version() : "");
}

void* Device::take_pinned(std::size_t bytes) {
  constexpr std::size_t kLeastPiece = 1 << 20, kAlignment = 16;
  bytes = round_up(bytes, kAlignment);
  auto piece = std::ranges::find_if(
      pinned_, [&](const Pinned& own) { return own.used + bytes <= own.size; });
  if (piece == pinned_.end()) {
    void* memory = nullptr;
    const std::size_t size = std::max(bytes, kLeastPiece);
    check(cudaMallocHost(&memory, size), "allocating pinned memory");
    const auto release = [](void* own) {
      if (!has_hung()) warn_on(cudaFreeHost(own), "freeing pinned memory");
    };
    piece = pinned_.insert(piece, {{memory, release}, size, 0});
  }
  return static_cast<char*>(piece->memory.get()) + std::exchange(piece->used, piece->used + bytes);
}

void Device::join(const Team& team) {
  if (team.size() == 1 || connected_team_ == &team) return;
  nccl_ = std::make_unique<NcclTeam>(*this, team);
  nccl_->test();
  connected_team_ = &team;
}

void Device::add_over_team(float* values, std::size_t count, const Team& team, bool is_exact) {
  if (team.size() > 1) nccl_->add_up(values, count, is_exact);
}

void Device::wait() {
  using namespace std::chrono_literals;
  const auto began = std::chrono::steady_clock::now();
  for (cudaError_t status = cudaSuccess; (status = cudaStreamQuery(stream())) != cudaSuccess;) {
    if (status != cudaErrorNotReady) check(status, "a kernel");
    if (nccl_) nccl_->check_peers();
    const auto waited = std::chrono::steady_clock::now() - began;
    if (waited > patience()) give_up(nccl_ ? "a kernel or a collective" : "a kernel");
    // A thread that yields its core to a busy one gets it back only after a whole time slice. One
    // that wakes from a sleep gets it at once.
    std::this_thread::sleep_for(std::clamp<std::chrono::nanoseconds>(waited / 16, 20us, 10ms));
  }
}

}  // namespace nearflow::cuda
