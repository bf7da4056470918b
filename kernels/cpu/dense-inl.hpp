// Matrix products. A row is one sample's hidden units, so any number of samples fills the vectors.

/// The left factor of a product. It is read one number at a time, so any strides will do.
template <class T>
struct Factor {
  const T* data;
  std::ptrdiff_t row_stride;
  std::ptrdiff_t column_stride;

  Factor transposed() const { return {data, column_stride, row_stride}; }
};

/// What a product is added to: nothing, one row for all (stride 0), or a matrix.
template <class T>
struct Addend {
  const T* data = nullptr;
  std::ptrdiff_t row_stride = 0;
};

constexpr int kBlockVectors = kHas32Registers ? 4 : 2;

template <int kRows, class T>
HWY_INLINE void multiply_block(Factor<T> left, const T* right, int inner, std::ptrdiff_t width,
                               Addend<T> addend, T* out) {
  constexpr int kStep = kLanesOf<T>;
  Vec<T> sums[kRows][kBlockVectors];
#pragma GCC unroll 6
  for (int r = 0; r < kRows; ++r) {
#pragma GCC unroll 4
    for (int v = 0; v < kBlockVectors; ++v) {
      sums[r][v] =
          addend.data ? load(addend.data + r * addend.row_stride + v * kStep) : splat(T(0));
    }
  }
#pragma GCC unroll 2
  for (int k = 0; k < inner; ++k, right += width, left.data += left.column_stride) {
    Vec<T> row[kBlockVectors];
#pragma GCC unroll 4
    for (int v = 0; v < kBlockVectors; ++v) row[v] = load(right + v * kStep);
#pragma GCC unroll 6
    for (int r = 0; r < kRows; ++r) {
      const Vec<T> factor = splat(left.data[r * left.row_stride]);
#pragma GCC unroll 4
      for (int v = 0; v < kBlockVectors; ++v) sums[r][v] = hn::MulAdd(factor, row[v], sums[r][v]);
    }
  }
#pragma GCC unroll 6
  for (int r = 0; r < kRows; ++r) {
#pragma GCC unroll 4
    for (int v = 0; v < kBlockVectors; ++v) store(sums[r][v], out + r * width + v * kStep);
  }
}

/// out (rows x width) = addend + left (rows x inner) * right (inner x width).
template <class T>
HWY_NOINLINE void multiply(Factor<T> left, const T* right, int rows, int inner, int width, T* out,
                           Addend<T> addend = {}) {
  for (int column = 0; column < width; column += kBlockVectors * kLanesOf<T>) {
    for (int row = 0; row < rows;) {
      // Too few rows leave the multipliers waiting, so 8 are cut as 4 + 4 and not as 6 + 2.
      const int left_over = rows - row;
      const int count = left_over == 7 || left_over == 8 ? 4 : std::min(left_over, 6);
      const Factor<T> a{left.data + row * left.row_stride, left.row_stride, left.column_stride};
      const Addend<T> c{addend.data ? addend.data + row * addend.row_stride + column : nullptr,
                        addend.row_stride};
      const T* b = right + column;
      T* to = out + std::ptrdiff_t{row} * width + column;
      switch (count) {
        case 6:
          multiply_block<6>(a, b, inner, width, c, to);
          break;
        case 5:
          multiply_block<5>(a, b, inner, width, c, to);
          break;
        case 4:
          multiply_block<4>(a, b, inner, width, c, to);
          break;
        case 3:
          multiply_block<3>(a, b, inner, width, c, to);
          break;
        case 2:
          multiply_block<2>(a, b, inner, width, c, to);
          break;
        default:
          multiply_block<1>(a, b, inner, width, c, to);
      }
      row += count;
    }
  }
}

/// sum (outputs x width) += left^T (outputs x rows) * right (rows x width): a weight gradient.
template <class T>
HWY_INLINE void add_outer_products(Factor<T> left, const T* right, int rows, int outputs, int width,
                                   T* sum) {
  multiply(left.transposed(), right, outputs, rows, width, sum, {sum, width});
}

/// out[o][i] = bias[o] + rows[i] . weights[o], which turns hidden rows back into one lane a sample.
/// Rows are read, and lanes written, up to a whole vector of samples.
template <class T>
HWY_NOINLINE void project(const T* rows, int count, std::ptrdiff_t width, const T* weights,
                          const T* bias, int outputs, T* out, int out_stride) {
  constexpr int kStep = kLanesOf<T>;
  for (int first = 0; first < count; first += kStep) {
    for (int o = 0; o < outputs; ++o) {
      Vec<T> sums[kStep];
#pragma GCC unroll 16
      for (int i = 0; i < kStep; ++i) sums[i] = splat(T(0));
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
