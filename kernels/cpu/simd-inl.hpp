// Vector helpers. Like every -inl file here, this has no guard: it is included once for each
// instruction set, inside that set's namespace.

namespace hn = hwy::HWY_NAMESPACE;

template <class T>
using Tag = hn::ScalableTag<T>;
template <class T>
using Vec = hn::Vec<Tag<T>>;
template <class T>
constexpr int kLanesOf = static_cast<int>(hn::MaxLanes(Tag<T>()));

using V = Vec<float>;
constexpr int kLanes = kLanesOf<float>;
constexpr bool kHas32Registers = kLanes == 16 || HWY_ARCH_ARM_A64;

template <class T>
HWY_INLINE Vec<T> load(const T* from) {
  return hn::LoadU(Tag<T>(), from);
}
template <class T>
HWY_INLINE void store(Vec<T> value, T* to) {
  hn::StoreU(value, Tag<T>(), to);
}
template <class T>
HWY_INLINE void add_to(T* to, Vec<T> value) {
  store(load(to) + value, to);
}
template <class T>
HWY_INLINE Vec<T> splat(T value) {
  return hn::Set(Tag<T>(), value);
}

/// Lane i of the result is the sum over the lanes of vectors[i]. Overwrites `vectors`.
template <class T>
HWY_INLINE Vec<T> sum_each(Vec<T>* vectors) {
#if HWY_TARGET != HWY_SCALAR
  const Tag<T> tag;
#pragma GCC unroll 4
  for (int count = kLanesOf<T> / 2; count > 0; count /= 2) {
#pragma GCC unroll 8
    for (int i = 0; i < count; ++i) {
      vectors[i] = hn::ConcatEven(tag, vectors[2 * i + 1], vectors[2 * i]) +
                   hn::ConcatOdd(tag, vectors[2 * i + 1], vectors[2 * i]);
    }
  }
#endif
  return vectors[0];
}

/// A dimension known to the compiler, so that a point stays in registers. 0 means "any".
template <int kFixed>
struct Dimension {
  static constexpr int kCapacity = kFixed > 0 ? kFixed : kMaxDimension;
  HWY_INLINE int operator()() const { return kFixed > 0 ? kFixed : actual; }
  int actual;
};

template <class Body>
HWY_INLINE void with_dimension(int dimension, const Body& body) {
  if (dimension == 3) return body(Dimension<3>{3});
  if (dimension == 4) return body(Dimension<4>{4});
  if (dimension == 5 && kLanes >= 8) return body(Dimension<(kLanes >= 8 ? 5 : 0)>{5});
  if (dimension == 6) return body(Dimension<6>{6});
  body(Dimension<0>{dimension});
}
