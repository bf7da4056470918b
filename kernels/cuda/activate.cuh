// A hidden layer's activation on a tile's rows, and its adjoint. A thread has the same places in
// both.
#pragma once

#include "kernels/cuda/tile.cuh"

namespace nearflow::cuda {

/// The activation and three derivatives, from s = sigmoid(v(z)). Those that go unused cost nothing.
struct Curve {
  __device__ __forceinline__ Curve(const Net& net, float z) {
    constexpr float kLog2E = 1.44269504F;
    const float s = __fdividef(1, 1 + exp2f(-kLog2E * z * (net.linear + net.cubic * z * z)));
    const float v1 = net.linear + 3 * net.cubic * z * z;
    const float v2 = 6 * net.cubic * z;
    const float bell = s * (1 - s);
    const float skew = (1 - 2 * s) * v1;
    const float s1 = bell * v1;
    const float s2 = bell * (skew * v1 + v2);
    const float s3 = bell * ((1 - 6 * bell) * v1 * v1 * v1 + 3 * skew * v2 + 6 * net.cubic);
    value = net.is_gated ? z * s : 2 * s - 1;
    first = net.is_gated ? s + z * s1 : 2 * s1;
    second = net.is_gated ? 2 * s1 + z * s2 : 2 * s2;
    third = net.is_gated ? 3 * s2 + z * s3 : 2 * s3;
  }
  float value, first, second, third;
};

/// Calls visit(row of the pair, rows of its two directions).
template <class Visit>
__device__ __forceinline__ void for_each_pair(const Problem& problem, const Visit& visit) {
  const int last = problem.directions();
  const bool pushes = problem.pushes();
#pragma unroll 1
  for (int j = 1, row = last + 1; j <= last; ++j) {
#pragma unroll 1
    for (int k = j; k <= (pushes ? j : last); ++k) visit(row++, j, k);
  }
}

class HiddenLayer {
 public:
  /// `sums` has its products. The first layer's have their bias already.
  __device__ __forceinline__ HiddenLayer(const Problem& problem, const float* weights, int layer,
                                         float* sums, int threads)
      : problem_(problem),
        bias_(weights + problem.net.bias(layer)),
        bias_share_(layer == 0 ? 0.0F : 1.0F),
        sums_(sums),
        stride_(problem.net.stride()),
        threads_(threads) {}

  __device__ __forceinline__ void activate(float* hidden) const {
    if (problem_.neighbors == 0)
      return for_each_plain(
          hidden, [](const Curve& curve, const float& /*adjoint*/) { return curve.value; }, hidden);
    for (int unit = thread(); unit < problem_.net.width; unit += threads_) {
      const float* z = sums_ + unit;
      float* a = hidden + unit;
      const Curve g(problem_.net, z[0] + bias_share_ * bias_[unit]);
      a[0] = g.value;
      for (int j = 1; j <= problem_.directions(); ++j) a[j * stride_] = g.first * z[j * stride_];
      for_each_pair(problem_, [&](int row, int j, int k) {
        a[row * stride_] = g.first * z[row * stride_] + g.second * z[j * stride_] * z[k * stride_];
      });
      for (int row = problem_.used_rows(); row < problem_.rows(); ++row) a[row * stride_] = 0;
    }
  }

  /// Replaces the products by their adjoints, from those of the activations, which it spoils.
  __device__ __forceinline__ void pull_back(float* adjoints) const {
    if (problem_.neighbors == 0)
      return for_each_plain(
          adjoints, [](const Curve& curve, const float& adjoint) { return curve.first * adjoint; },
          sums_);
    for (int unit = thread(); unit < problem_.net.width; unit += threads_) {
      float* z = sums_ + unit;
      float* a = adjoints + unit;
      const Curve g(problem_.net, z[0] + bias_share_ * bias_[unit]);
      float centre = g.first * a[0];
      for (int j = 1; j <= problem_.directions(); ++j) {
        centre += g.second * a[j * stride_] * z[j * stride_];
        a[j * stride_] *= g.first;
      }
      for_each_pair(problem_, [&](int row, int j, int k) {
        const float own = a[row * stride_];
        const float along_j = z[j * stride_];
        const float along_k = z[k * stride_];
        centre += own * (g.second * z[row * stride_] + g.third * along_j * along_k);
        z[row * stride_] = g.first * own;
        a[j * stride_] += g.second * own * along_k;
        a[k * stride_] += g.second * own * along_j;
      });
      z[0] = centre;
      for (int j = 1; j <= problem_.directions(); ++j) z[j * stride_] = a[j * stride_];
    }
  }

 private:
  template <class Rule>
  __device__ __forceinline__ void for_each_plain(const float* others, const Rule& rule,
                                                 float* out) const {
    const int quads = problem_.net.width / 4;
#pragma unroll 2
    for (int index = thread(); index < kPlainTile * quads; index += threads_) {
      const int unit = 4 * static_cast<int>(static_cast<unsigned>(index) % quads);
      const int place = static_cast<int>(static_cast<unsigned>(index) / quads) * stride_ + unit;
      Four z = load_four(sums_ + place);
      z.add(bias_share_, load_four(bias_ + unit));
      Four result = load_four(others + place);
#pragma unroll
      for (int i = 0; i < 4; ++i) result.at[i] = rule(Curve(problem_.net, z.at[i]), result.at[i]);
      store_four(result, out + place);
    }
  }

  const Problem& problem_;
  const float* bias_;
  const float bias_share_;
  float* const sums_;
  const int stride_;
  const int threads_;
};

}  // namespace nearflow::cuda
