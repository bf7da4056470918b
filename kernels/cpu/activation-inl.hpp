// The activations and their derivatives, to the rounding of float or of double.

/// 2^x on [-1/2, 1/2]: minimax to 7.5e-8 for float, Taylor to 2e-16 for double.
template <class T>
constexpr auto kExp2Series = [] {
  if constexpr (sizeof(T) == sizeof(float)) {
    return std::array{1.00000007F,   0.693146967F,   0.240221197F,
                      0.0555071327F, 0.00967554148F, 0.00132764720F};
  } else {
    std::array<double, 13> series{1};
    for (int n = 1; n < 13; ++n) series[n] = series[n - 1] * std::numbers::ln2 / n;
    return series;
  }
}();

/// Replaces each x by 1 + 2^x. That is one long chain of operations, so several run side by side.
template <class T, int kChains>
HWY_INLINE void one_plus_exp2(Vec<T> (&x)[kChains]) {
  constexpr int kMantissa = std::numeric_limits<T>::digits - 1;
  constexpr T kBias = std::numeric_limits<T>::max_exponent - 1;
  // Adding this rounds to an integer, and leaves that integer's biased exponent in the low bits.
  constexpr T kShift = T(1.5) * T(std::uint64_t{1} << kMantissa) + kBias;
  Vec<T> shifted[kChains];
  Vec<T> power[kChains];
  for (int i = 0; i < kChains; ++i) x[i] = hn::Min(hn::Max(x[i], splat(T(-100))), splat(T(100)));
  for (int i = 0; i < kChains; ++i) shifted[i] = x[i] + splat(kShift);
  for (int i = 0; i < kChains; ++i) x[i] -= shifted[i] - splat(kShift);
  for (int i = 0; i < kChains; ++i) power[i] = splat(kExp2Series<T>.back());
#pragma GCC unroll 12
  for (int n = static_cast<int>(kExp2Series<T>.size()) - 2; n >= 0; --n) {
    for (int i = 0; i < kChains; ++i)
      power[i] = hn::MulAdd(power[i], x[i], splat(kExp2Series<T>[n]));
  }
  for (int i = 0; i < kChains; ++i) {
    const auto bits = hn::BitCast(hn::RebindToUnsigned<Tag<T>>(), shifted[i]);
    x[i] = hn::MulAdd(power[i], hn::BitCast(Tag<T>(), hn::ShiftLeft<kMantissa>(bits)), splat(T(1)));
  }
}

template <class T>
HWY_INLINE Vec<T> constant(double value) {
  return splat(static_cast<T>(value));
}

/// From z and s = sigmoid(v(z)). v1 and v2 are derivatives of v, and s1 to s3 of s.
template <int kOrders, Activation kKind, class T>
HWY_INLINE void store_activation(Vec<T> z, Vec<T> s, T* at, std::ptrdiff_t stride) {
  constexpr bool kGated = kKind != Activation::kTanh;
  constexpr double kCubic = cubic_part(kKind);
  const Vec<T> value = kGated ? z * s : s + s - constant<T>(1);
  store(value, at);
  if constexpr (kOrders > 1) {
    const Vec<T> v1 = hn::MulAdd(z * z, constant<T>(3 * kCubic), constant<T>(linear_part(kKind)));
    const Vec<T> bell = hn::NegMulAdd(s, s, s);
    const Vec<T> s1 = bell * v1;
    store(kGated ? hn::MulAdd(hn::NegMulAdd(value, s, value), v1, s) : s1 + s1, at + stride);
    if constexpr (kOrders > 2) {
      const Vec<T> v2 = z * constant<T>(6 * kCubic);
      const Vec<T> skew = hn::NegMulAdd(constant<T>(2), s, constant<T>(1)) * v1;
      const Vec<T> s2 = bell * hn::MulAdd(skew, v1, v2);
      const Vec<T> cubic = hn::NegMulAdd(constant<T>(6), bell, constant<T>(1)) * v1 * v1 * v1;
      const Vec<T> s3 =
          bell * (cubic + hn::MulAdd(constant<T>(3) * skew, v2, constant<T>(6 * kCubic)));
      store(kGated ? hn::MulAdd(z, s2, s1 + s1) : s2 + s2, at + 2 * stride);
      store(kGated ? hn::MulAdd(z, s3, constant<T>(3) * s2) : s3 + s3, at + 3 * stride);
    }
  }
}

template <int kOrders, Activation kKind, class T>
HWY_NOINLINE void activate_as(const T* values, int size, T* out, std::ptrdiff_t stride) {
  constexpr int kChains = 4;
  constexpr int kStep = kLanesOf<T>;
  const auto denominators = [](const T* from, Vec<T>(&x)[kChains]) HWY_ATTR {
    for (int i = 0; i < kChains; ++i) {
      const Vec<T> z = load(from + i * kStep);
      x[i] = z * hn::MulAdd(z * z, constant<T>(-cubic_part(kKind) * std::numbers::log2e),
                            constant<T>(-linear_part(kKind) * std::numbers::log2e));
    }
    one_plus_exp2<T>(x);
  };
  Vec<T> below[kChains];
  denominators(values, below);
  for (const T* const end = values + size; values != end;
       values += kChains * kStep, out += kChains * kStep) {
    // The slow divider works on one group while the multipliers prepare the next.
    Vec<T> sigmoids[kChains];
    for (int i = 0; i < kChains; ++i) sigmoids[i] = splat(T(1)) / below[i];
    if (values + kChains * kStep != end) denominators(values + kChains * kStep, below);
    for (int i = 0; i < kChains; ++i)
      store_activation<kOrders, kKind>(load(values + i * kStep), sigmoids[i], out + i * kStep,
                                       stride);
  }
}

/// Writes derivative n of the activation of `values` to out + n * stride, for n < kOrders. `out`
/// may be `values`. `size` is a positive multiple of the padded width.
template <int kOrders, class T>
HWY_INLINE void activate(Activation kind, const T* values, int size, T* out,
                         std::ptrdiff_t stride) {
  if (kind == Activation::kGelu)
    return activate_as<kOrders, Activation::kGelu>(values, size, out, stride);
  if (kind == Activation::kTanh)
    return activate_as<kOrders, Activation::kTanh>(values, size, out, stride);
  activate_as<kOrders, Activation::kSilu>(values, size, out, stride);
}
