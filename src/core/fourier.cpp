// Eigen's mixed-radix FFT, with Bluestein's (1970) algorithm for sizes that have a large prime
// factor, at which that alone takes quadratic time.
#include "core/fourier.hpp"

#include <map>
#include <numbers>
#include <unsupported/Eigen/FFT>
#include <utility>

namespace nearflow {
namespace {

Eigen::FFT<double>& library() {
  thread_local Eigen::FFT<double> fft;
  return fft;
}

/// A transform of one size as a convolution with a chirp, at a size that is quick.
class Bluestein {
 public:
  explicit Bluestein(int size)
      : chirp_(size), kernel_(fourier_size(2 * size - 1)), in_(kernel_), out_(kernel_) {
    for (long k = 0; k < size; ++k) {
      chirp_[k] =
          std::polar(1.0, -std::numbers::pi * static_cast<double>(k * k % (2L * size)) / size);
      in_[k] = in_[(in_.size() - k) % in_.size()] = conj(chirp_[k]);
    }
    library().fwd(kernel_, in_);
  }

  /// Whether it is the quicker way. A factor p costs about p operations for each value.
  static bool pays(int size) {
    constexpr int kCostOfChirps = 24;
    int cost = 0;
    for (int factor = 2; size > 1; ++factor) {
      for (; size % factor == 0; size /= factor) cost += factor > 5 ? factor : 0;
    }
    return cost > kCostOfChirps;
  }

  void transform(const Modes& in, Modes& out, bool is_inverse) {
    const std::size_t size = chirp_.size();
    std::ranges::fill(in_, 0);
    for (std::size_t k = 0; k < size; ++k) in_[k] = (is_inverse ? conj(in[k]) : in[k]) * chirp_[k];
    library().fwd(out_, in_);
    for (std::size_t k = 0; k < out_.size(); ++k) out_[k] *= kernel_[k];
    library().inv(in_, out_);
    for (std::size_t k = 0; k < size; ++k)
      out[k] =
          is_inverse ? conj(in_[k] * chirp_[k]) / static_cast<double>(size) : in_[k] * chirp_[k];
  }

 private:
  Modes chirp_, kernel_, in_, out_;
};

void transform(std::span<Complex> values, const std::vector<int>& shape, bool is_inverse) {
  thread_local std::map<int, Bluestein> by_size;
  thread_local Modes in;
  thread_local Modes out;
  std::size_t stride = values.size();
  for (const int size : shape) {
    const std::size_t block = std::exchange(stride, stride / size);
    Bluestein* chirps =
        Bluestein::pays(size) ? &by_size.try_emplace(size, size).first->second : nullptr;
    in.resize(size);
    out.resize(size);
    for (std::size_t line = 0; size > 1 && line < values.size() / size; ++line) {
      Complex* first = &values[line / stride * block + line % stride];
      for (int i = 0; i < size; ++i) in[i] = first[i * stride];
      if (chirps != nullptr) {
        chirps->transform(in, out, is_inverse);
      } else {
        is_inverse ? library().inv(out.data(), in.data(), size)
                   : library().fwd(out.data(), in.data(), size);
      }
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

Modes modes_of(const std::vector<double>& values) {
  const auto size = static_cast<int>(values.size());
  Modes modes(values.begin(), values.end());
  size < 2 || Bluestein::pays(size) ? to_modes(modes, {size}) : library().fwd(modes, values);
  return modes;
}

std::vector<double> values_of_modes(Modes modes) {
  const auto size = static_cast<int>(modes.size());
  std::vector<double> values(size);
  if (size >= 2 && !Bluestein::pays(size)) {
    library().inv(values, modes);
    return values;
  }
  from_modes(modes, {size});
  std::ranges::transform(modes, values.begin(), [](Complex value) { return value.real(); });
  return values;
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
