#include "core/fourier.hpp"

#include <unsupported/Eigen/FFT>
#include <utility>

namespace nearflow {
namespace {

void transform(std::span<Complex> values, const std::vector<int>& shape, bool is_inverse) {
  thread_local Eigen::FFT<double> fft;
  thread_local Modes in;
  thread_local Modes out;
  std::size_t stride = values.size();
  for (const int size : shape) {
    const std::size_t block = std::exchange(stride, stride / size);
    in.resize(size);
    out.resize(size);
    for (std::size_t line = 0; size > 1 && line < values.size() / size; ++line) {
      Complex* first = &values[line / stride * block + line % stride];
      for (int i = 0; i < size; ++i) in[i] = first[i * stride];
      is_inverse ? fft.inv(out.data(), in.data(), size) : fft.fwd(out.data(), in.data(), size);
      for (int i = 0; i < size; ++i) first[i * stride] = out[i];
    }
  }
}

}  // namespace

void to_modes(std::span<Complex> values, const std::vector<int>& shape) {
  transform(values, shape, false);
}

void from_modes(std::span<Complex> modes, const std::vector<int>& shape) {
  transform(modes, shape, true);
}

int fourier_size(int least) {
  for (int size = std::max(1, least);; ++size) {
    int rest = size;
    for (const int factor : {2, 3, 5}) {
      while (rest % factor == 0) rest /= factor;
    }
    if (rest == 1) return size;
  }
}

}  // namespace nearflow
