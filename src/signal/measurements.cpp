// What reading a recording gives.
#include "signal/measurements.hpp"

#include <cmath>
#include <complex>

#include "core/cycles.hpp"

namespace nearflow {

Scaling Measurements::scaling() const {
  Scaling own = Scaling::of(series().points);
  for (const int c : angles) own.std[c] = std::min(own.std[c], kSpreadOfAngle);
  return own;
}

Series Measurements::on_circles() const {
  Series own = series();
  for (const int c : angles) {
    std::complex<double> sum;
    for (const double angle : own.points.coordinate(c)) sum += std::polar(1.0, angle);
    for (std::size_t i = 0; i < own.points.size(); ++i)
      own.points[i][c] = std::sin(own.points[i][c] - std::arg(sum));
  }
  return own;
}

}  // namespace nearflow
