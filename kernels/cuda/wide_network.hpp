// A network that is too wide for the fused kernels, by cuBLAS.
#pragma once

#include "kernels/cuda/arguments.hpp"
#include "kernels/cuda/device.hpp"

namespace nearflow::cuda {

/// Solves with a network that is too large to be fused. Each layer is one product of cuBLAS, over
/// the rows of many tiles.
class WideNetwork {
 public:
  explicit WideNetwork(Device& device) : device_(device), blas_(device.blas()) {}

  /// It waits for the GPU once in each step, to learn whether any sample wants another.
  void solve(const SolveArguments& arguments);
  /// Adds to `gradient`.
  void pull_back(const SolveArguments& arguments, float* gradient);

 private:
  struct Matrix {
    const float* data;
    int stride;
    bool is_transposed = false;
  };

  /// Calls `work` with `now_` set to each run of tiles whose activations are worth holding at once.
  void for_each_part(const SolveArguments& arguments, const std::function<void()>& work);
  /// out (rows x columns) = left * right, or += if it `adds`. All are row-major.
  void multiply(Matrix left, Matrix right, int rows, int inner, int columns, float* out, int stride,
                bool adds = false) const;
  float* sums(int layer) const;
  float* hidden(int layer) const;
  void activate(int layer, bool backward) const;
  void forward() const;
  void backward(float* gradient) const;

  Device& device_;
  cublasHandle_t blas_;
  WideArguments now_{};
  int tiles_ = 0;
  int rows_ = 0;  ///< Of all those tiles.
  DeviceArray<float> layers_, thin_, solver_work_;
  DeviceArray<Progress> progress_;
  DeviceArray<int> running_;
};

}  // namespace nearflow::cuda
