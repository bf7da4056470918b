// Devices, their memory, and launches with a V100's limits. Work is done at once, in stream order.
#include <sanitizer/asan_interface.h>
#include <sys/mman.h>

#include <algorithm>
#include <cstring>
#include <fstream>
#include <map>
#include <mutex>
#include <utility>

#include "emulator/emulator.hpp"

namespace emulator {
namespace {

constexpr std::size_t kMemoryBytes = std::size_t{16} << 30;
constexpr std::size_t kSharedBytesWithoutAsking = 48 << 10;
constexpr std::size_t kGap = 256;

/// Its memory is unreadable to the host, starts as NaNs, and has poisoned gaps between allocations.
struct Device {
  char* base = static_cast<char*>(
      mmap(nullptr, kMemoryBytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0));
  std::map<const char*, std::size_t> live;
  std::map<const void*, std::size_t> allowed_shared_bytes;
  /// Like a real fault, this is reported by the next wait and not by the launch.
  cudaError_t fault = cudaSuccess;
  std::recursive_mutex mutex;

  std::size_t used() const {
    return live.empty() ? 0 : live.rbegin()->first + live.rbegin()->second - base;
  }
};

thread_local int current = 0;
std::mutex pinned_mutex;
std::map<const char*, std::size_t> pinned;

Device& device(int index = current) {
  static Device devices[kDevices];
  return devices[index];
}

/// Each kernel that has run gets one line in the file that EMULATOR_KERNELS names.
void note_kernel(const void* kernel) {
  static const char* const file = std::getenv("EMULATOR_KERNELS");
  static std::set<const void*> seen;
  if (file != nullptr && seen.insert(kernel).second)
    std::ofstream(file, std::ios::app) << kernel << '\n';
}

bool belongs_here(cudaStream_t stream) { return stream != nullptr && stream->device == current; }

bool lies_in(const std::map<const char*, std::size_t>& pieces, const void* memory,
             std::size_t bytes) {
  const auto* first = static_cast<const char*>(memory);
  auto found = pieces.upper_bound(first);
  if (found == pieces.begin()) return false;
  --found;
  return first + bytes <= found->first + found->second;
}

}  // namespace

DeviceAccess::DeviceAccess() {
  device().mutex.lock();
  mprotect(device().base, device().used(), PROT_READ | PROT_WRITE);
}
DeviceAccess::~DeviceAccess() {
  mprotect(device().base, device().used(), PROT_NONE);
  device().mutex.unlock();
}

int current_device() { return current; }

bool is_device_memory(const void* memory, std::size_t bytes) {
  const std::lock_guard lock(device().mutex);
  return lies_in(device().live, memory, bytes);
}

cudaError_t allow_shared_bytes(const void* kernel, int bytes) {
  if (std::cmp_greater(bytes, kMostSharedBytes)) return cudaErrorInvalidValue;
  const std::lock_guard lock(device().mutex);
  device().allowed_shared_bytes[kernel] = bytes;
  return cudaSuccess;
}

cudaError_t launch(const void* kernel, const std::function<void()>& body, dim3 grid, dim3 block,
                   std::size_t shared_bytes, cudaStream_t stream) {
  if (grid.x == 0 || grid.x > 0x7fffffffU || block.x == 0 || block.x > 1024 || block.x % 32 != 0)
    return cudaErrorInvalidConfiguration;
  const DeviceAccess access;
  ++launches;
  note_kernel(kernel);
  if (!belongs_here(stream) ||
      shared_bytes > std::max(kSharedBytesWithoutAsking, device().allowed_shared_bytes[kernel]))
    return cudaErrorInvalidValue;
  gridDim = grid;
  blockDim = block;
  for (unsigned i = 0; i < grid.x && device().fault == cudaSuccess; ++i) {
    blockIdx.x = controls.order == Order::kAscending ? i : grid.x - 1 - i;
    if (!run_block(body, shared_bytes)) device().fault = cudaErrorLaunchFailure;
  }
  return cudaSuccess;
}

}  // namespace emulator

using namespace emulator;

// NOLINTBEGIN(readability-identifier-naming)
const char* cudaGetErrorString(cudaError_t status) {
  const char* const names[] = {"no error",
                               "invalid argument",
                               "out of memory",
                               "invalid configuration",
                               "insufficient driver",
                               "invalid device",
                               "not ready",
                               "threads wait for ever",
                               "devices unavailable"};
  return names[status];
}

cudaError_t cudaGetDeviceCount(int* count) {
  if (controls.devices == 0) return cudaErrorInsufficientDriver;
  *count = controls.devices;
  return cudaSuccess;
}

cudaError_t cudaGetDeviceProperties(cudaDeviceProp* properties, int index) {
  // Few multiprocessors, so that small tests make a crew take one sample after another.
  *properties = {"emulated V100", 7, 0, 1, kSharedBytesWithoutAsking, kMostSharedBytes};
  return index < controls.devices ? cudaSuccess : cudaErrorInvalidDevice;
}

cudaError_t cudaSetDevice(int index) {
  if (index < 0 || index >= controls.devices) return cudaErrorInvalidDevice;
  if (controls.is_exclusive) return cudaErrorDevicesUnavailable;
  current = index;
  return cudaSuccess;
}

cudaError_t cudaMalloc(void** memory, std::size_t bytes) {
  const std::lock_guard lock(device().mutex);
  const std::size_t start = (device().used() / kGap + 2) * kGap;
  if (start + bytes + kGap > kMemoryBytes) return cudaErrorMemoryAllocation;
  char* first = device().base + start;
  ASAN_POISON_MEMORY_REGION(device().base + device().used(),
                            start - device().used() + bytes + kGap);
  ASAN_UNPOISON_MEMORY_REGION(first, bytes);
  device().live[first] = bytes;
  const DeviceAccess access;
  // cuBLAS's large work space is never read here, and filling it would take most of a test's time.
  std::memset(first, 0xff, bytes == 32 << 20 ? 0 : bytes);
  *memory = first;
  ++allocations;
  return cudaSuccess;
}

cudaError_t cudaMallocHost(void** memory, std::size_t bytes) {
  *memory = std::malloc(bytes);
  ++allocations;
  const std::lock_guard lock(pinned_mutex);
  pinned[static_cast<const char*>(*memory)] = bytes;
  return cudaSuccess;
}

cudaError_t cudaFreeHost(void* memory) {
  const std::lock_guard lock(pinned_mutex);
  if (pinned.erase(static_cast<const char*>(memory)) == 0) return cudaErrorInvalidValue;
  std::free(memory);
  return cudaSuccess;
}

cudaError_t cudaRuntimeGetVersion(int* version) { return *version = CUDART_VERSION, cudaSuccess; }
cudaError_t cudaDriverGetVersion(int* version) { return *version = 12020, cudaSuccess; }

cudaError_t cudaFree(void* memory) {
  if (controls.hang) std::abort();
  ++frees;
  for (int index = 0; index < kDevices; ++index) {
    if (memory < device(index).base || memory >= device(index).base + kMemoryBytes) continue;
    const std::lock_guard lock(device(index).mutex);
    const auto entry = device(index).live.extract(static_cast<const char*>(memory));
    if (entry) ASAN_POISON_MEMORY_REGION(memory, entry.mapped());
    return entry ? cudaSuccess : cudaErrorInvalidValue;
  }
  return cudaErrorInvalidValue;
}

cudaError_t cudaMemcpyAsync(void* to, const void* from, std::size_t bytes, cudaMemcpyKind kind,
                            cudaStream_t stream) {
  const bool up = kind == cudaMemcpyHostToDevice;
  if (!belongs_here(stream) || !is_device_memory(up ? to : from, bytes))
    return cudaErrorInvalidValue;
  // CUDA would take other memory too, but would then make the host wait.
  if (const std::lock_guard lock(pinned_mutex); !lies_in(pinned, up ? from : to, bytes))
    return cudaErrorInvalidValue;
  const DeviceAccess access;
  const auto* first = static_cast<const char*>(from);
  if (up) std::copy_n(first, bytes, static_cast<char*>(to));
  if (!up) {
    stream->under_way.emplace_back(to, std::vector(first, first + bytes));
    std::fill_n(static_cast<char*>(to), bytes, -1);
  }
  return cudaSuccess;
}

cudaError_t cudaMemsetAsync(void* to, int value, std::size_t bytes, cudaStream_t stream) {
  if (!belongs_here(stream) || !is_device_memory(to, bytes)) return cudaErrorInvalidValue;
  const DeviceAccess access;
  std::memset(to, value, bytes);
  return cudaSuccess;
}

cudaError_t cudaStreamCreateWithFlags(cudaStream_t* stream, unsigned /*flags*/) {
  // A new stream stands for a new process, which is what recovers from a fault.
  device().fault = cudaSuccess;
  *stream = new EmulatedStream{current};
  return cudaSuccess;
}

cudaError_t cudaStreamDestroy(cudaStream_t stream) {
  delete stream;
  return cudaSuccess;
}

cudaError_t cudaStreamQuery(cudaStream_t stream) {
  if (controls.lose_peer || controls.hang || std::chrono::steady_clock::now() < stream->busy_until)
    return cudaErrorNotReady;
  ++waits;
  for (const auto& [to, bytes] : std::exchange(stream->under_way, {}))
    std::ranges::copy(bytes, static_cast<char*>(to));
  return device(stream->device).fault;
}
// NOLINTEND(readability-identifier-naming)
