// The part of the CUDA runtime and language that nearflow uses, on the CPU, for tests.
#pragma once

#include <chrono>
#include <cmath>
#include <cstddef>
#include <functional>
#include <vector>

// NOLINTBEGIN: CUDA fixes these names.
#define CUDART_VERSION 12090
#define __global__
#define __device__
#define __constant__ const
#define __shared__ __thread
#define __launch_bounds__(...)
#define __forceinline__ inline
#define __align__(bytes)
#define __syncthreads() emulator::sync_block({__FILE__, __LINE__})

enum cudaError_t {
  cudaSuccess,
  cudaErrorInvalidValue,
  cudaErrorMemoryAllocation,
  cudaErrorInvalidConfiguration,
  cudaErrorInsufficientDriver,
  cudaErrorInvalidDevice,
  cudaErrorNotReady,
  cudaErrorLaunchFailure,
  cudaErrorDevicesUnavailable,
};
enum cudaMemcpyKind { cudaMemcpyHostToDevice, cudaMemcpyDeviceToHost };
enum cudaFuncAttribute { cudaFuncAttributeMaxDynamicSharedMemorySize };

constexpr unsigned cudaStreamNonBlocking = 1;

struct alignas(8) float2 {
  float x, y;
};
struct alignas(16) float4 {
  float x, y, z, w;
};
struct dim3 {
  explicit constexpr dim3(unsigned size = 0) : x(size) {}
  unsigned x;
};
struct cudaDeviceProp {
  char name[256];
  int major, minor, multiProcessorCount;
  std::size_t sharedMemPerBlock, sharedMemPerBlockOptin;
};
struct EmulatedStream {
  int device;
  /// Copies to the host, which arrive only when the stream is asked whether it is done.
  std::vector<std::pair<void*, std::vector<char>>> under_way = {};
  std::chrono::steady_clock::time_point busy_until = {};  ///< For a kernel that is only pretended.
};
using cudaStream_t = EmulatedStream*;

extern constinit thread_local dim3 threadIdx, blockIdx, blockDim, gridDim;

const char* cudaGetErrorString(cudaError_t status);
cudaError_t cudaGetDeviceCount(int* count);
cudaError_t cudaGetDeviceProperties(cudaDeviceProp* properties, int device);
cudaError_t cudaSetDevice(int device);
cudaError_t cudaMalloc(void** memory, std::size_t bytes);
cudaError_t cudaFree(void* memory);
cudaError_t cudaMallocHost(void** memory, std::size_t bytes);
cudaError_t cudaFreeHost(void* memory);
cudaError_t cudaRuntimeGetVersion(int* version);
cudaError_t cudaDriverGetVersion(int* version);
cudaError_t cudaMemcpyAsync(void* to, const void* from, std::size_t bytes, cudaMemcpyKind kind,
                            cudaStream_t stream);
cudaError_t cudaMemsetAsync(void* to, int value, std::size_t bytes, cudaStream_t stream);
cudaError_t cudaStreamCreateWithFlags(cudaStream_t* stream, unsigned flags);
cudaError_t cudaStreamDestroy(cudaStream_t stream);
cudaError_t cudaStreamQuery(cudaStream_t stream);
inline float __fdividef(float above, float below) { return above / below; }

namespace emulator {

struct Site {
  const char* file;
  int line;
};
void sync_block(Site site);
cudaError_t allow_shared_bytes(const void* kernel, int bytes);
cudaError_t launch(const void* kernel, const std::function<void()>& body, dim3 grid, dim3 block,
                   std::size_t shared_bytes, cudaStream_t stream);

}  // namespace emulator

template <class Arguments>
cudaError_t cudaFuncSetAttribute(void (*kernel)(Arguments), cudaFuncAttribute, int bytes) {
  return emulator::allow_shared_bytes(reinterpret_cast<const void*>(kernel), bytes);
}

template <class Arguments>
cudaError_t cudaLaunchKernel(void (*kernel)(Arguments), dim3 grid, dim3 block, void** arguments,
                             std::size_t shared_bytes, cudaStream_t stream) {
  static_assert(sizeof(Arguments) <= 4096, "a kernel's arguments have at most 4 KB");
  const Arguments copy = *static_cast<Arguments*>(arguments[0]);
  return emulator::launch(
      reinterpret_cast<const void*>(kernel), [&] { kernel(copy); }, grid, block, shared_bytes,
      stream);
}
// NOLINTEND
