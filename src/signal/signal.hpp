// What a series says of itself before any model is fitted.
#pragma once

#include <vector>

#include "core/series.hpp"

namespace nearflow {

/// Half the mean squared change of a coordinate over `lag` samples: the variance less the
/// autocovariance. NaN if no run is that long.
double semivariance(const Series& series, int coordinate, int lag);

/// In samples: the period of the sine whose correlation first falls as fast as this coordinate's.
/// It needs no spectral peak, and white noise of the given size does not change it.
double correlation_period(const Series& series, int coordinate, double noise);

/// What is left, beyond the noise, where a standardised series is best laid over itself a long time
/// later, as a root mean square. It is near zero for periodic and quasi-periodic signals, and it is
/// one if no run is many periods long.
double irregularity(const Series& series, const std::vector<double>& noise, double period);

/// The means of each `factor` samples.
Series block_means(const Series& series, int factor);

}  // namespace nearflow
