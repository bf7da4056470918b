// GELU and its derivatives, to the rounding of float or of double.

/// 1 / (1 + 2^x).
template <class T>
HWY_INLINE Vec<T> logistic_base2(Vec<T> x) {
  constexpr int kMantissa = std::numeric_limits<T>::digits - 1;
  constexpr T kBias = std::numeric_limits<T>::max_exponent - 1;
  // Adding this rounds to an integer, and leaves that integer's biased exponent in the low bits.
  constexpr T kShift = T(1.5) * T(std::uint64_t{1} << kMantissa) + kBias;
  x = hn::Min(hn::Max(x, splat(T(-100))), splat(T(100)));
  const Vec<T> shifted = x + splat(kShift);
  const Vec<T> fraction = x - (shifted - splat(kShift));
  const hn::RebindToUnsigned<Tag<T>> bits;
  const Vec<T> whole = hn::BitCast(Tag<T>(), hn::ShiftLeft<kMantissa>(hn::BitCast(bits, shifted)));

  // 2^fraction on [-1/2, 1/2]: minimax to 7.5e-8 for float, Taylor to 2e-16 for double.
  constexpr auto kSeries = [] {
    if constexpr (sizeof(T) == sizeof(float)) {
      return std::array{1.00000007F,   0.693146967F,   0.240221197F,
                        0.0555071327F, 0.00967554148F, 0.00132764720F};
    } else {
      std::array<double, 13> series{1};
      for (int n = 1; n < 13; ++n) series[n] = series[n - 1] * std::numbers::ln2 / n;
      return series;
    }
  }();
  Vec<T> power = splat(kSeries.back());
#pragma GCC unroll 12
  for (int n = static_cast<int>(kSeries.size()) - 2; n >= 0; --n) {
    power = hn::MulAdd(power, fraction, splat(kSeries[n]));
  }
  return splat(T(1)) / hn::MulAdd(power, whole, splat(T(1)));
}

/// Replaces `values` by their GELU, and writes derivative n to values + n * stride, for
/// n < kOrders. `size` is a multiple of the padded width.
template <int kOrders, class T>
HWY_NOINLINE void activate(T* values, int size, std::ptrdiff_t stride) {
  constexpr int kStep = kLanesOf<T>;
  const auto constant = [](double value) HWY_ATTR { return splat(static_cast<T>(value)); };
  for (int first = 0; first < size; first += 4 * kStep) {
    // The logistic is one long chain: start four before anything waits for one.
    Vec<T> logistic[4];
#pragma GCC unroll 4
    for (int i = 0; i < 4; ++i) {
      const Vec<T> z = load(values + first + i * kStep);
      logistic[i] =
          logistic_base2<T>(z * hn::MulAdd(z * z, constant(-kGeluCubic * std::numbers::log2e),
                                           constant(-kGeluLinear * std::numbers::log2e)));
    }
#pragma GCC unroll 4
    for (int i = 0; i < 4; ++i) {
      T* at = values + first + i * kStep;
      const Vec<T> z = load(at);
      const Vec<T> s = logistic[i];
      const Vec<T> value = z * s;
      store(value, at);
      if constexpr (kOrders > 1) {
        // s = sigmoid(v(z)); v1 and v2 are derivatives of v, and s1 to s3 those of s.
        const Vec<T> v1 = hn::MulAdd(z * z, constant(3 * kGeluCubic), constant(kGeluLinear));
        store(hn::MulAdd(hn::NegMulAdd(value, s, value), v1, s), at + stride);
        if constexpr (kOrders > 2) {
          const Vec<T> v2 = z * constant(6 * kGeluCubic);
          const Vec<T> bell = hn::NegMulAdd(s, s, s);
          const Vec<T> skew = hn::NegMulAdd(constant(2), s, constant(1)) * v1;
          const Vec<T> s1 = bell * v1;
          const Vec<T> s2 = bell * hn::MulAdd(skew, v1, v2);
          const Vec<T> cubic = hn::NegMulAdd(constant(6), bell, constant(1)) * v1 * v1 * v1;
          const Vec<T> s3 =
              bell * (cubic + hn::MulAdd(constant(3) * skew, v2, constant(6 * kGeluCubic)));
          store(hn::MulAdd(z, s2, s1 + s1), at + 2 * stride);
          store(hn::MulAdd(z, s3, constant(3) * s2), at + 3 * stride);
        }
      }
    }
  }
}
