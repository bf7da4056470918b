// Smoothing by local polynomials (Savitzky and Golay 1964), which also gives the noise.
#pragma once

#include <vector>

#include "core/series.hpp"

namespace nearflow {

struct Smoothed {
  Points points;
  std::vector<double> noise;  ///< The standard deviation of white noise in each coordinate.
  /// Where even the shortest window is too long, so that the signal's own peaks pass for noise.
  std::vector<bool> undersampled;
};

/// A Savitzky-Golay filter of degree four that needs no model. Each coordinate gets the window that
/// best predicts a sample from those around it. Runs of under seven samples stay as they are.
Smoothed smooth_locally(const Series& series);

}  // namespace nearflow
