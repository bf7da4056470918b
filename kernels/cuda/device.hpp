// One GPU with its stream, cuBLAS handle and NCCL communicator. Every failure throws DeviceError.
#pragma once

#include <cublas_v2.h>
#include <cuda_runtime.h>

#include <memory>
#include <string>
#include <vector>

#include "kernels/team.hpp"

struct ncclComm;

namespace nearflow::cuda {

void check(cudaError_t status, const char* action);
void check(cublasStatus_t status, const char* action);
/// For destructors, which cannot throw.
void warn_on(cudaError_t status, const char* action);

/// Device memory that grows where needed and never shrinks, so that a steady step allocates
/// nothing.
template <class T>
class DeviceArray {
 public:
  T* data() const { return data_.get(); }

  T* at_least(std::size_t count) {
    if (count > capacity_ || !data_) {
      data_.reset();
      void* memory = nullptr;
      check(cudaMalloc(&memory, (count > 0 ? count : 1) * sizeof(T)), "allocating GPU memory");
      data_.reset(static_cast<T*>(memory));
      capacity_ = count;
    }
    return data();
  }

 private:
  struct Free {
    void operator()(T* memory) const { warn_on(cudaFree(memory), "freeing GPU memory"); }
  };
  std::unique_ptr<T, Free> data_;
  std::size_t capacity_ = 0;
};

class Device {
 public:
  explicit Device(int index);

  /// Makes it the calling thread's device.
  void activate() const { check(cudaSetDevice(index_), "choosing the GPU"); }
  const std::string& name() const { return name_; }
  int multiprocessors() const { return multiprocessors_; }
  /// What one block may ask for.
  int shared_bytes() const { return shared_bytes_; }
  cudaStream_t stream() const { return stream_.get(); }
  cublasHandle_t blas() const { return blas_.get(); }

  template <class T>
  T* upload(const std::vector<T>& values, DeviceArray<T>& array) const {
    check(cudaMemcpyAsync(array.at_least(values.size()), values.data(), values.size() * sizeof(T),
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

  /// Waits for all work so far.
  template <class T>
  std::vector<T> download(const DeviceArray<T>& array, std::size_t count) {
    wait();
    std::vector<T> values(count);
    check(cudaMemcpyAsync(values.data(), array.data(), count * sizeof(T), cudaMemcpyDeviceToHost,
                          stream()),
          "copying from the GPU");
    wait();
    return values;
  }

  /// Adds up `values` over the team's GPUs.
  void all_reduce(float* values, std::size_t count, const Team& team);

 private:
  void wait();

  template <class Handle>
  using Owned = std::unique_ptr<std::remove_pointer_t<Handle>, void (*)(Handle)>;

  int index_;
  std::string name_;
  int multiprocessors_ = 0;
  int shared_bytes_ = 0;
  Owned<cudaStream_t> stream_{nullptr, nullptr};
  DeviceArray<char> blas_workspace_;
  Owned<cublasHandle_t> blas_{nullptr, nullptr};
  Owned<ncclComm*> communicator_{nullptr, nullptr};
  const Team* connected_team_ = nullptr;
};

}  // namespace nearflow::cuda
