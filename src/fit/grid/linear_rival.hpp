// The rival of chaos on a grid: each Fourier mode follows from its own past by a linear rule. That
// holds for any travelling or standing pattern, and is the best forecast of normal noise.
#pragma once

#include <complex>

#include "signal/grid/movie.hpp"

namespace nearflow {

class LinearRival {
 public:
  /// `noise` is that of each component.
  LinearRival(const Movie& movie, std::vector<double> noise);

  /// The share of the signal's variance that forecasts so many rows ahead miss. Each half of the
  /// rows is forecast by the rule of the other. NaN if the runs are too short.
  double missed(int lead) const;

 private:
  Series layout_;  ///< The runs alone.
  int size_, components_;
  std::vector<double> noise_, spreads_;
  std::vector<std::complex<double>> modes_;  ///< [row][mode][component]
};

}  // namespace nearflow
