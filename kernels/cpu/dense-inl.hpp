// Matrix products. A row is one sample's hidden units, so any number of samples fills the vectors.

/// The left factor of a product. It is read one number at a time, so any strides will do.
template <class T>
struct Factor {
  const T* data;
  std::ptrdiff_t row_stride;
  std::ptrdiff_t column_stride;

  Factor transposed() const { return {data, column_stride, row_stride}; }
};

/// What a product is added to: nothing, one row for all (stride 0), or a matrix like the result.
template <class T>
struct Addend {
  const T* data = nullptr;
  std::ptrdiff_t row_stride = 0;
};

constexpr int kBlockVectors = kHas32Registers ? 4 : 2;

/// The usual padded width. Known to the compiler, it makes every address a constant offset.
constexpr int kUsualWidth = PackedLayout::kWidthMultiple;

/// `blocks` blocks of kRows rows each. A kWidth of 0 stands for `any_width`.
template <int kRows, int kWidth, class T>
HWY_NOINLINE void multiply_blocks(const Factor<T>& left, const T* right, int first_row, int blocks,
                                  int inner, std::ptrdiff_t any_width, const Addend<T>& addend,
                                  T* out) {
  constexpr int kStep = kLanesOf<T>;
  const std::ptrdiff_t width = kWidth > 0 ? kWidth : any_width;
  for (std::ptrdiff_t column = 0; column < width; column += kBlockVectors * kStep) {
    for (std::ptrdiff_t row = first_row; row < first_row + blocks * kRows; row += kRows) {
      Vec<T> sums[kRows][kBlockVectors];
      const auto each_sum = [&](const auto& visit) HWY_ATTR {
#pragma GCC unroll 6
        for (int r = 0; r < kRows; ++r) {
#pragma GCC unroll 4
          for (int v = 0; v < kBlockVectors; ++v) visit(sums[r][v], r, v);
        }
      };
      if (addend.data == nullptr) {
        each_sum([](Vec<T>& sum, int /*r*/, int /*v*/) HWY_ATTR { sum = splat(T(0)); });
      } else if (addend.row_stride == 0) {
        each_sum([&, from = addend.data + column](Vec<T>& sum, int /*r*/, int v)
                     HWY_ATTR { sum = load(from + v * kStep); });
      } else {
        each_sum([&, from = addend.data + row * width + column](Vec<T>& sum, int r, int v)
                     HWY_ATTR { sum = load(from + r * width + v * kStep); });
      }
      const T* a = left.data + row * left.row_stride;
      const T* const end = right + column + inner * width;
      for (const T* b = right + column; b != end; b += width, a += left.column_stride) {
        each_sum([&, stride = left.row_stride](Vec<T>& sum, int r, int v) HWY_ATTR {
          sum = hn::MulAdd(splat(a[r * stride]), load(b + v * kStep), sum);
        });
      }
      each_sum([&, to = out + row * width + column](Vec<T>& sum, int r, int v)
                   HWY_ATTR { store(sum, to + r * width + v * kStep); });
    }
  }
}

/// out (rows x width) = addend + left (rows x inner) * right (inner x width).
template <class T>
HWY_NOINLINE void multiply(const Factor<T>& left, const T* right, int rows, int inner, int width,
                           T* out, const Addend<T>& addend = {}) {
  int row = 0;
  const auto run = [&](auto block_rows, int blocks) HWY_ATTR {
    constexpr int kRows = decltype(block_rows)::value;
    if (blocks == 0) return;
    (width == kUsualWidth
         ? multiply_blocks<kRows, kUsualWidth, T>
         : multiply_blocks<kRows, 0, T>)(left, right, row, blocks, inner, width, addend, out);
    row += blocks * kRows;
  };
  // Too few rows leave the multipliers waiting, so 8 are cut as 4 + 4 and not as 6 + 2.
  run(std::integral_constant<int, 6>(),
      rows / 6 - (rows > 6 && (rows % 6 == 1 || rows % 6 == 2) ? 1 : 0));
  if (rows - row == 5) run(std::integral_constant<int, 5>(), 1);
  run(std::integral_constant<int, 4>(), (rows - row) / 4);
  run(std::integral_constant<int, 3>(), (rows - row) / 3);
  run(std::integral_constant<int, 1>(), rows - row);
}

/// sum (outputs x width) += left^T (outputs x rows) * right (rows x width): a weight gradient.
template <class T>
HWY_INLINE void add_outer_products(Factor<T> left, const T* right, int rows, int outputs, int width,
                                   T* sum) {
  multiply(left.transposed(), right, outputs, rows, width, sum, {sum, width});
}

template <int kWidth, class T>
HWY_NOINLINE void project_rows(const T* rows, int count, std::ptrdiff_t any_width, const T* weights,
                               const T* bias, int outputs, T* out, int out_stride) {
  constexpr int kStep = kLanesOf<T>;
  const std::ptrdiff_t width = kWidth > 0 ? kWidth : any_width;
  for (int first = 0; first < count; first += kStep) {
#pragma GCC unroll 1
    for (int o = 0; o < outputs; ++o) {
      Vec<T> sums[kStep];
#pragma GCC unroll 16
      for (int i = 0; i < kStep; ++i) sums[i] = splat(T(0));
#pragma GCC unroll 1
      for (int unit = 0; unit < width; unit += kStep) {
        const Vec<T> weight = load(weights + o * width + unit);
        const T* row = rows + first * width + unit;
#pragma GCC unroll 16
        for (int i = 0; i < kStep; ++i)
          sums[i] = hn::MulAdd(weight, load(row + i * width), sums[i]);
      }
      store(sum_each<T>(sums) + splat(bias ? bias[o] : T(0)), out + o * out_stride + first);
    }
  }
}

/// out[o][i] = bias[o] + rows[i] . weights[o], which turns hidden rows back into one lane a sample.
/// Rows are read, and lanes written, up to a whole vector of samples.
template <class T>
HWY_INLINE void project(const T* rows, int count, int width, const T* weights, const T* bias,
                        int outputs, T* out, int out_stride) {
  (width == kUsualWidth ? project_rows<kUsualWidth, T> : project_rows<0, T>)(rows, count, width,
                                                                             weights, bias, outputs,
                                                                             out, out_stride);
}
