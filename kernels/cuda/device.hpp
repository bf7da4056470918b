// One GPU with its stream, cuBLAS handle and NCCL communicator. Every failure throws DeviceError.
#pragma once

#include <cublas_v2.h>
#include <cuda_runtime.h>

#include <algorithm>
#include <atomic>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "core/patience.hpp"
#include "kernels/team.hpp"

namespace nearflow::cuda {

class NcclTeam;

void check(cudaError_t status, const char* action);
void check(cublasStatus_t status, const char* action);
/// For destructors, which cannot throw.
void warn_on(cudaError_t status, const char* action);

/// Once a GPU hangs, freeing anything would wait for it, so nothing is freed any more.
std::atomic<bool>& has_hung();
[[noreturn]] void give_up(const char* action);

/// The memory of one stream. cudaMalloc and cudaFree may wait for every stream of the GPU, so what
/// one cell is done with is kept for the next, which mostly asks for the same sizes.
class MemoryPool : public std::enable_shared_from_this<MemoryPool> {
 public:
  MemoryPool() = default;
  MemoryPool(const MemoryPool&) = delete;
  MemoryPool& operator=(const MemoryPool&) = delete;
  ~MemoryPool() { free_spare(); }

  /// That of the device which this thread has last begun to work on.
  static MemoryPool*& current();
  std::shared_ptr<void> take(std::size_t bytes);

 private:
  void free_spare();

  std::multimap<std::size_t, void*> spare_;
  std::size_t spare_bytes_ = 0;
};

/// Device memory that grows where needed and never shrinks, so that a steady step allocates
/// nothing.
template <class T>
class DeviceArray {
 public:
  T* data() const { return static_cast<T*>(data_.get()); }

  T* at_least(std::size_t count) {
    if (count > capacity_ || !data_) {
      data_.reset();
      data_ = MemoryPool::current()->take((count > 0 ? count : 1) * sizeof(T));
      capacity_ = count;
    }
    return data();
  }

 private:
  std::shared_ptr<void> data_;
  std::size_t capacity_ = 0;
};

class Device {
 public:
  explicit Device(int index);
  ~Device();
  Device(const Device&) = delete;
  Device& operator=(const Device&) = delete;

  /// Starts a piece of work on the calling thread. The last one must have been waited for.
  void begin();
  int index() const { return index_; }
  /// The versions of CUDA and its libraries that are in use.
  std::string libraries() const;
  const std::string& name() const { return name_; }
  /// Of a fused launch. Beyond that, each block takes one tile after another.
  int most_blocks() const { return most_blocks_; }
  /// What one block may ask for.
  int shared_bytes() const { return shared_bytes_; }
  cudaStream_t stream() const { return stream_.get(); }
  /// Loads cuBLAS when it is first asked for, since the fused kernels run without it.
  cublasHandle_t blas();

  template <class T>
  T* upload(const std::vector<T>& values, DeviceArray<T>& array) {
    T* staged = static_cast<T*>(take_pinned(values.size() * sizeof(T)));
    std::ranges::copy(values, staged);
    check(cudaMemcpyAsync(array.at_least(values.size()), staged, values.size() * sizeof(T),
                          cudaMemcpyHostToDevice, stream()),
          "copying to the GPU");
    return array.data();
  }

  template <class T>
  T* zeros(std::size_t count, DeviceArray<T>& array) const {
    check(cudaMemsetAsync(array.at_least(count), 0, count * sizeof(T), stream()),
          "clearing GPU memory");
    return array.data();
  }

  /// The values are there after `wait`, and until the next `begin`.
  template <class T>
  std::span<const T> fetch(const T* values, std::size_t count) {
    T* staged = static_cast<T*>(take_pinned(count * sizeof(T)));
    check(cudaMemcpyAsync(staged, values, count * sizeof(T), cudaMemcpyDeviceToHost, stream()),
          "copying from the GPU");
    return {staged, count};
  }

  /// For all work so far, but no longer than `patience`.
  void wait();

  template <class T>
  std::span<const T> download(const DeviceArray<T>& array, std::size_t count) {
    const std::span<const T> values = fetch(array.data(), count);
    wait();
    return values;
  }

  /// Connects the team's GPUs and tests their sums, unless that has been done. Every member calls
  /// it.
  void join(const Team& team);
  /// `is_exact` says that the order of the sum cannot matter.
  void add_over_team(float* values, std::size_t count, const Team& team, bool is_exact);

 private:
  /// Only copies from pinned memory leave the host free. It is kept for the next piece of work.
  struct Pinned {
    std::shared_ptr<void> memory;
    std::size_t size, used;
  };
  void* take_pinned(std::size_t bytes);

  template <class Handle>
  using Owned = std::unique_ptr<std::remove_pointer_t<Handle>, void (*)(Handle)>;

  int index_;
  std::string name_;
  int most_blocks_ = 0;
  int shared_bytes_ = 0;
  Owned<cudaStream_t> stream_{nullptr, nullptr};
  std::shared_ptr<MemoryPool> memory_ = std::make_shared<MemoryPool>();
  DeviceArray<char> blas_workspace_;
  Owned<cublasHandle_t> blas_{nullptr, nullptr};
  std::vector<Pinned> pinned_;
  std::unique_ptr<NcclTeam> nccl_;
  const Team* connected_team_ = nullptr;
};

}  // namespace nearflow::cuda
