// Fast Fourier transforms of any size, with Bluestein's algorithm for large prime factors.
#pragma once

#include <complex>
#include <span>
#include <vector>

namespace nearflow {

using Complex = std::complex<double>;
using Modes = std::vector<Complex>;

/// In place, along every axis of `shape`. The array is [shape...][lanes], for any number of lanes.
void to_modes(std::span<Complex> values, const std::vector<int>& shape);
void from_modes(std::span<Complex> modes, const std::vector<int>& shape);

/// All modes of a real series, and back.
Modes modes_of(const std::vector<double>& values);
std::vector<double> values_of_modes(Modes modes);

/// The least size from `least` on that is quick to transform.
int fourier_size(int least);

/// Mode `index` of `size` as a number of waves, which is negative in the upper half.
inline int waves_of(int index, int size) { return 2 * index <= size ? index : index - size; }

}  // namespace nearflow
