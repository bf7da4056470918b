// What reading a recording gives.
#include "signal/measurements.hpp"

#include <cmath>
#include <complex>

#include "core/cycles.hpp"
#include "signal/column_values.hpp"

namespace nearflow {

Scaling Measurements::scaling() const {
  Scaling own;
  for (int c = 0; c < dimension(); ++c) {
    const Scaling column = Scaling::of({1, present(series().points.coordinate(c))});
    own.mean.push_back(column.mean[0]);
    own.std.push_back(column.std[0]);
  }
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
