// A hidden layer's activation on a tile's rows, and its adjoint. A thread has the same places in
// both.
#pragma once

#include "kernels/cuda/tile.cuh"

namespace nearflow::cuda {

/// exp(-v(z)), and from it the gate s = sigmoid(v(z)). Each is slow, so a thread that has several
/// values starts all of one kind before it needs any.
__device__ __forceinline__ float decay(const Net& net, float z) {
  constexpr float kLog2E = 1.44269504F;
  return exp2f(-kLog2E * z * (net.linear + net.cubic * z * z));
}
__device__ __forceinline__ float gate(float decayed) { return __fdividef(1, 1 + decayed); }

/// The activation and three derivatives. Those that go unused cost nothing.
struct Curve {
  __device__ __forceinline__ Curve(const Net& net, float z) : Curve(net, z, gate(decay(net, z))) {}
  __device__ __forceinline__ Curve(const Net& net, float z, float s) {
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

/// A neighbourhood's directions. With kKnown of them, and not 0, their loops are unrolled.
template <int kKnown>
struct Directions {
  static constexpr int kUnrolled = kKnown > 0 ? kKnown : 1;

  __device__ __forceinline__ explicit Directions(const Problem& problem)
      : last(kKnown > 0 ? kKnown : problem.directions()), pushes(kKnown == 0 && problem.pushes()) {}

  /// Calls visit(its row).
  template <class Visit>
  __device__ __forceinline__ void for_each(const Visit& visit) const {
#pragma unroll kUnrolled
    for (int j = 1; j <= last; ++j) visit(j);
  }

  /// Calls visit(row of the pair, rows of its two directions).
  template <class Visit>
  __device__ __forceinline__ void for_each_pair(const Visit& visit) const {
    int row = last + 1;
    for_each([&](int j) {
#pragma unroll kUnrolled
      for (int k = kKnown > 0 ? 1 : j; k <= (pushes ? j : last); ++k) {
        if (k >= j) visit(row++, j, k);
      }
    });
  }

  const int last;
  const bool pushes;
};

/// Most systems that Neighborhood suits have three or four variables.
template <class Work>
__device__ __forceinline__ void with_directions(const Problem& problem, const Work& work) {
  if (problem.net.dimension == 3) return work(Directions<3>(problem));
  if (problem.net.dimension == 4) return work(Directions<4>(problem));
  work(Directions<0>(problem));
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
    with_directions(problem_, [&](const auto& directions) {
      for (int unit = thread(); unit < problem_.net.width; unit += threads_)
        activate_unit(directions, unit, sums_ + unit, hidden + unit);
    });
  }

  /// Replaces the products by their adjoints, from those of the activations, which it spoils.
  __device__ __forceinline__ void pull_back(float* adjoints) const {
    if (problem_.neighbors == 0)
      return for_each_plain(
          adjoints, [](const Curve& curve, const float& adjoint) { return curve.first * adjoint; },
          sums_);
    with_directions(problem_, [&](const auto& directions) {
      for (int unit = thread(); unit < problem_.net.width; unit += threads_)
        pull_back_unit(directions, unit, sums_ + unit, adjoints + unit);
    });
  }

 private:
  template <class Axes>
  __device__ __forceinline__ void activate_unit(const Axes& directions, int unit,
                                                const float* __restrict__ z,
                                                float* __restrict__ a) const {
    const Curve g(problem_.net, z[0] + bias_share_ * bias_[unit]);
    a[0] = g.value;
    directions.for_each([&](int j) { a[j * stride_] = g.first * z[j * stride_]; });
    int used = 0;
    directions.for_each_pair([&](int row, int j, int k) {
      a[row * stride_] = g.first * z[row * stride_] + g.second * z[j * stride_] * z[k * stride_];
      used = row + 1;
    });
    for (int row = used; row < padded(used); ++row) a[row * stride_] = 0;
  }

  template <class Axes>
  __device__ __forceinline__ void pull_back_unit(const Axes& directions, int unit,
                                                 float* __restrict__ z,
                                                 float* __restrict__ a) const {
    const Curve g(problem_.net, z[0] + bias_share_ * bias_[unit]);
    float centre = g.first * a[0];
    directions.for_each([&](int j) {
      centre += g.second * a[j * stride_] * z[j * stride_];
      a[j * stride_] *= g.first;
    });
    directions.for_each_pair([&](int row, int j, int k) {
      const float own = a[row * stride_];
      const float along_j = z[j * stride_];
      const float along_k = z[k * stride_];
      centre += own * (g.second * z[row * stride_] + g.third * along_j * along_k);
      z[row * stride_] = g.first * own;
      a[j * stride_] += g.second * own * along_k;
      a[k * stride_] += g.second * own * along_j;
    });
    z[0] = centre;
    directions.for_each([&](int j) { z[j * stride_] = a[j * stride_]; });
  }

  /// A thread takes a quad of units in two rows at a time.
  template <class Rule>
  __device__ __forceinline__ void for_each_plain(const float* others, const Rule& rule,
                                                 float* out) const {
    const int quads = problem_.net.width / 4;
#pragma unroll 1
    for (int index = thread(); index < kPlainTile / 2 * quads; index += threads_) {
      const int unit = 4 * static_cast<int>(static_cast<unsigned>(index) % quads);
      const int place = 2 * static_cast<int>(static_cast<unsigned>(index) / quads) * stride_ + unit;
      const Four bias = load_four(bias_ + unit);
      Four z[] = {load_four(sums_ + place), load_four(sums_ + place + stride_)};
      Four result[] = {load_four(others + place), load_four(others + place + stride_)};
      z[0].add(bias_share_, bias);
      z[1].add(bias_share_, bias);
      float s[8];
#pragma unroll
      for (int i = 0; i < 8; ++i) s[i] = decay(problem_.net, z[i / 4].at[i % 4]);
#pragma unroll
      for (float& own : s) own = gate(own);
#pragma unroll
      for (int i = 0; i < 8; ++i) {
        float& own = result[i / 4].at[i % 4];
        own = rule(Curve(problem_.net, z[i / 4].at[i % 4], s[i]), own);
      }
      store_four(result[0], out + place);
      store_four(result[1], out + place + stride_);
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
