// A pair of points is one long chain of dependent operations, so several run side by side.

/// Replaces each squared distance by the kernel or, with kSlope, by its unscaled slope.
template <bool kSlope, int kChains>
HWY_INLINE void apply_kernel(const RationalKernel& kernel, V (&r)[kChains]) {
  V below[kChains];
  V above[kChains];
  for (int u = 0; u < kChains; ++u) below[u] = r[u] + splat(kernel.denominator[3]);
  for (int u = 0; u < kChains; ++u) {
    above[u] = kSlope ? r[u] + splat(kernel.slope[5]) : splat(kernel.value[3]);
  }
#pragma GCC unroll 5
  for (int n = kSlope ? 4 : 2, m = 2; n >= 0; --n, --m) {
    const V coefficient = splat(kSlope ? kernel.slope[n] : kernel.value[n]);
    for (int u = 0; u < kChains; ++u) above[u] = hn::MulAdd(above[u], r[u], coefficient);
    for (int u = 0; u < kChains && m >= 0; ++u) {
      below[u] = hn::MulAdd(below[u], r[u], splat(kernel.denominator[m]));
    }
  }
  for (int u = 0; u < kChains; ++u) r[u] = above[u] / (kSlope ? below[u] * below[u] : below[u]);
}

/// Vectors of x against single points of y. With kSlope it sums pulls, and otherwise kernel values.
template <class Dim, bool kSlope>
class PairSums {
 public:
  static constexpr int kChains =
      kLanes == 16 && kSlope && Dim::kCapacity > 3 ? 2 : 4;  // By measurement.
  static constexpr int kRows = kChains * kLanes;
  static constexpr int kColumns = kCloudSlack;

  /// `out` is laid out like x, with one row only for kernel values.
  PairSums(const RationalKernel& kernel, Dim dim, Cloud x, float* out)
      : kernel_(kernel), dim_(dim), x_(x), out_(out) {}

  void across(Cloud y) const {
    // Short sums keep the rounding of kernel values small, and y in the first-level cache.
    constexpr int kRun = kTwoPasses ? kColumns : 256;
    for (int column = 0; column < y.count; column += kRun) {
      const Cloud run = y.part({column, std::min(kRun, y.count - column)});
      for (int row = 0; row < x_.count; row += kRows) block<false>(row, run, nullptr);
    }
  }

  /// Blocks on the diagonal are done in full. Each other pair is done once, for both its points.
  void within() const {
    const int outputs = kSlope ? dim_() : 1;
    alignas(64) float mirrored[kColumns * Dim::kCapacity * kLanes];
    for (int first = 0; first < x_.count; first += kColumns) {
      const Cloud y = x_.part({first, std::min(kColumns, x_.count - first)});
      std::fill_n(mirrored, kColumns * outputs * kLanes, 0.0F);
      for (int row = 0; row < first; row += kRows) block<true>(row, y, mirrored);
      for (int row = first; row < first + y.count; row += kRows) block<false>(row, y, nullptr);
      for (int c = 0; c < outputs; ++c) {
        for (int column = 0; column < y.count; column += kLanes) {
          V vectors[kLanes];
          for (int i = 0; i < kLanes; ++i) {
            vectors[i] = load(mirrored + ((column + i) * outputs + c) * kLanes);
          }
          add_to(out_ + c * x_.stride + first + column, sum_each<float>(vectors));
        }
      }
    }
  }

 private:
  /// Sixteen registers cannot hold the offsets and the sums while the kernel is worked out.
  static constexpr bool kTwoPasses = kSlope && (!kHas32Registers || Dim::kCapacity > 6);

  template <bool kMirror>
  HWY_INLINE void block(int row, Cloud y, float* mirrored) const {
    if constexpr (kTwoPasses) {
      alignas(64) float weights[kColumns * kRows];
      weigh(row, y, weights);
      for (int c = 0; c < dim_(); ++c) pull<kMirror>(row, y, c, weights, mirrored);
    } else {
      fused_block<kMirror>(row, y, mirrored);
    }
  }

  /// In a local copy every address is a constant offset, so the loops need no register for each.
  HWY_INLINE void copy_rows(int row, float (&x)[Dim::kCapacity][kRows]) const {
    for (int c = 0; c < dim_(); ++c) {
      for (int u = 0; u < kChains; ++u) {
        store(load(x_.data + c * x_.stride + row + u * kLanes), x[c] + u * kLanes);
      }
    }
  }

  HWY_NOINLINE void weigh(int row, Cloud y, float* HWY_RESTRICT weights) const {
    alignas(64) float x[Dim::kCapacity][kRows];
    copy_rows(row, x);
    // All distances first: two short chains of operations overlap better than a long one.
    for (int j = 0; j < y.count; ++j) {
      V r[kChains];
      for (int u = 0; u < kChains; ++u) r[u] = splat(0.0F);
      for (int c = 0; c < dim_(); ++c) {
        const V coordinate = splat(y.data[c * y.stride + j]);
        for (int u = 0; u < kChains; ++u) {
          const V offset = coordinate - load(x[c] + u * kLanes);
          r[u] = c == 0 ? offset * offset : hn::MulAdd(offset, offset, r[u]);
        }
      }
      for (int u = 0; u < kChains; ++u) store(r[u], weights + j * kRows + u * kLanes);
    }
    for (float* at = weights; at != weights + y.count * kRows; at += kRows) {
      V r[kChains];
      for (int u = 0; u < kChains; ++u) r[u] = load(at + u * kLanes);
      apply_kernel<true>(kernel_, r);
      for (int u = 0; u < kChains; ++u) store(r[u], at + u * kLanes);
    }
  }

  template <bool kMirror>
  HWY_INLINE void pull(int row, Cloud y, int c, const float* weights,
                       float* HWY_RESTRICT mirrored) const {
    V x[kChains];
    V even[kChains];
    V odd[kChains];
    for (int u = 0; u < kChains; ++u) {
      x[u] = load(x_.data + c * x_.stride + row + u * kLanes);
      even[u] = odd[u] = splat(0.0F);
    }
    const auto add_column = [&, coordinates = y.data + c * y.stride](int j, V* sums) HWY_ATTR {
      V mirror = kMirror ? load(mirrored + (j * dim_() + c) * kLanes) : splat(0.0F);
      for (int u = 0; u < kChains; ++u) {
        const V weight = load(weights + j * kRows + u * kLanes);
        const V offset = splat(coordinates[j]) - x[u];
        sums[u] = hn::NegMulAdd(weight, offset, sums[u]);
        mirror = hn::MulAdd(weight, offset, mirror);
      }
      if constexpr (kMirror) store(mirror, mirrored + (j * dim_() + c) * kLanes);
    };
#pragma GCC unroll 4
    for (int j = 0; j + 1 < y.count; j += 2) {
      add_column(j, even);
      add_column(j + 1, odd);
    }
    if (y.count % 2 != 0) add_column(y.count - 1, even);
    for (int u = 0; u < kChains; ++u)
      add_to(out_ + c * x_.stride + row + u * kLanes, even[u] + odd[u]);
  }

  template <bool kMirror>
  HWY_NOINLINE void fused_block(int row, Cloud y, float* HWY_RESTRICT mirrored) const {
    const RationalKernel kernel = kernel_;
    const int d = dim_();
    const int outputs = kSlope ? d : 1;
    alignas(64) float x[Dim::kCapacity][kRows];
    copy_rows(row, x);
    V sums[Dim::kCapacity][kChains];
    for (int c = 0; c < d; ++c) {
      for (int u = 0; u < kChains; ++u) sums[c][u] = splat(0.0F);
    }
    for (int j = 0; j < y.count; ++j) {
      V offsets[Dim::kCapacity][kChains];  // y - x
      V r[kChains];
      for (int u = 0; u < kChains; ++u) r[u] = splat(0.0F);
      for (int c = 0; c < d; ++c) {
        const V coordinate = splat(y.data[c * y.stride + j]);
        for (int u = 0; u < kChains; ++u) {
          const V offset = offsets[c][u] = coordinate - load(x[c] + u * kLanes);
          r[u] = c == 0 ? offset * offset : hn::MulAdd(offset, offset, r[u]);
        }
      }
      apply_kernel<kSlope>(kernel, r);
      for (int c = 0; c < outputs; ++c) {
        V mirror = kMirror ? load(mirrored + (j * outputs + c) * kLanes) : splat(0.0F);
        for (int u = 0; u < kChains; ++u) {
          sums[c][u] = kSlope ? hn::NegMulAdd(r[u], offsets[c][u], sums[c][u]) : sums[c][u] + r[u];
          mirror = kSlope ? hn::MulAdd(r[u], offsets[c][u], mirror) : mirror + r[u];
        }
        if constexpr (kMirror) store(mirror, mirrored + (j * outputs + c) * kLanes);
      }
    }
    for (int c = 0; c < outputs; ++c) {
      for (int u = 0; u < kChains; ++u) add_to(out_ + c * x_.stride + row + u * kLanes, sums[c][u]);
    }
  }

  const RationalKernel& kernel_;
  Dim dim_;
  Cloud x_;
  float* out_;
};

/// Pairs one point with a run of others, in each lane of a tile.
template <class Dim, bool kSlope>
struct LanePairs {
  static constexpr int kChains = kHas32Registers ? (Dim::kCapacity <= 4 ? 4 : 3) : 2;

  /// Adds to `sums`. Where `mirrored` is given, `mirror_scale` times the opposite pull goes there.
  HWY_INLINE void run(const float* point, const float* others, int count, float* mirrored,
                      V mirror_scale) {
    for (int c = 0; c < dim(); ++c) sums[c] = splat(0.0F);
    const int stride = dim() * kTile;
    int j = 0;
    for (; j + kChains <= count; j += kChains) {
      chains<kChains>(point, others + j * stride, mirrored ? mirrored + j * stride : nullptr,
                      mirror_scale);
    }
    for (; j < count; ++j) {
      chains<1>(point, others + j * stride, mirrored ? mirrored + j * stride : nullptr,
                mirror_scale);
    }
  }

  template <int kCount>
  HWY_INLINE void chains(const float* point, const float* others, float* mirrored, V mirror_scale) {
    const int d = dim();
    V offsets[Dim::kCapacity][kCount];
    V r[kCount];
    for (int u = 0; u < kCount; ++u) r[u] = splat(0.0F);
    for (int c = 0; c < d; ++c) {
      for (int u = 0; u < kCount; ++u) {
        offsets[c][u] = load(point + c * kTile) - load(others + (u * d + c) * kTile);
        r[u] = hn::MulAdd(offsets[c][u], offsets[c][u], r[u]);
      }
    }
    apply_kernel<kSlope>(kernel, r);
    for (int u = 0; u < kCount; ++u) {
      if constexpr (!kSlope) sums[0] += r[u];
      for (int c = 0; c < d && kSlope; ++c) {
        sums[c] = hn::MulAdd(r[u], offsets[c][u], sums[c]);
        if (mirrored == nullptr) continue;
        float* to = mirrored + (u * d + c) * kTile;
        store(hn::NegMulAdd(r[u] * mirror_scale, offsets[c][u], load(to)), to);
      }
    }
  }

  const RationalKernel kernel;
  const Dim dim;
  V sums[Dim::kCapacity] = {};
};

template <class Dim>
void lane_mmd(Dim dim, const RationalKernel& kernel, const MmdWeights& weights, TileClouds clouds,
              float* mmd) {
  const int stride = dim() * kTile;
  const V unused = splat(0.0F);
  LanePairs<Dim, false> pairs{kernel, dim};
  for (int lane = 0; lane < clouds.lanes; lane += kLanes) {
    V within = splat(0.0F);
    V across = splat(0.0F);
    for (int i = 0; i < clouds.points; ++i) {
      for (const float* cloud : {clouds.x + lane, clouds.y + lane}) {
        pairs.run(cloud + i * stride, cloud, i, nullptr, unused);
        within += pairs.sums[0];
      }
      pairs.run(clouds.x + lane + i * stride, clouds.y + lane, clouds.points, nullptr, unused);
      across += pairs.sums[0];
    }
    store(splat(static_cast<float>(2 * weights.within)) * within -
              splat(static_cast<float>(2 * weights.across)) * across +
              splat(static_cast<float>(weights.constant)),
          mmd + lane);
  }
}

template <class Dim>
void lane_mmd_gradient(Dim dim, const RationalKernel& kernel, const MmdWeights& weights,
                       TileClouds clouds, float scale, float* gradient) {
  const int stride = dim() * kTile;
  const V within = splat(static_cast<float>(4 * weights.within) * kernel.slope_scale * scale);
  const V across = splat(static_cast<float>(-4 * weights.across) * kernel.slope_scale * scale);
  LanePairs<Dim, true> pairs{kernel, dim};
  for (int lane = 0; lane < clouds.lanes; lane += kLanes) {
    for (int i = 0; i < clouds.points; ++i) {
      const float* point = clouds.x + lane + i * stride;
      float* out = gradient + lane + i * stride;
      pairs.run(point, clouds.y + lane, clouds.points, nullptr, across);
      for (int c = 0; c < dim(); ++c) store(across * pairs.sums[c], out + c * kTile);
      pairs.run(point, clouds.x + lane, i, gradient + lane, within);
      for (int c = 0; c < dim(); ++c) add_to(out + c * kTile, within * pairs.sums[c]);
    }
  }
}
