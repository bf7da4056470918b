// What tests can set and see of the emulated V100s.
#pragma once

#include <cuda_runtime.h>

#include <algorithm>
#include <atomic>
#include <set>
#include <string>

namespace emulator {

inline constexpr int kDevices = 3;
inline constexpr std::size_t kMostSharedBytes = 96 << 10;

/// Of blocks, of a block's warps, and of a warp's lanes. Each runs as far as it can before the
/// next.
enum class Order { kAscending, kDescending, kShuffled };

/// As many as CUDA_VISIBLE_DEVICES lists, if it is set.
inline int visible_devices() {
  const char* text = std::getenv("CUDA_VISIBLE_DEVICES");
  if (text == nullptr) return kDevices;
  return std::min<int>(kDevices, std::ranges::count_if(std::string(text), isdigit));
}

struct Controls {
  Order order = Order::kAscending;
  int devices = visible_devices();  ///< With none, there is no driver.
  std::string removed_barrier;      ///< As "file:line".
  std::set<std::string>* seen_barriers = nullptr;
  bool is_exclusive = false;  ///< Another process then has every GPU.
  bool hang = false;          ///< No stream is ever done, and freeing memory would wait for that.
  bool hang_connecting = false;
  bool corrupt_sums = false;
  bool lacks_cublas = std::getenv("EMULATOR_LACKS_CUBLAS") != nullptr;
  bool lose_peer = false;  ///< An allreduce then never ends, and NCCL reports it only when asked.
};

inline Controls controls;
inline std::atomic<int> allocations{0}, frees{0}, launches{0}, waits{0}, products{0};

// For the emulator's own parts.

/// Runs one block of the current launch. Returns false if its threads wait for each other for ever.
bool run_block(const std::function<void()>& body, std::size_t shared_bytes);

/// Device memory can be touched only while one of these lives. Threads take turns at that.
class DeviceAccess {
 public:
  DeviceAccess();
  ~DeviceAccess();
  DeviceAccess(const DeviceAccess&) = delete;
  DeviceAccess& operator=(const DeviceAccess&) = delete;
};

/// Whether the bytes lie within one allocation of the current device.
bool is_device_memory(const void* memory, std::size_t bytes);
int current_device();

}  // namespace emulator
