// A model's Lyapunov spectrum, as a sweep measures it.
#pragma once

#include "core/series.hpp"
#include "dynamics/lyapunov.hpp"
#include "metrics/config.hpp"

namespace nearflow {

/// Points spread evenly through `series`. With as many as it has runs, they are the runs' starts.
Points spectrum_starts(const Series& series, const Config& config);

/// The spectrum at the lengths and tolerances of `config`.
Spectrum measure_spectrum(const Dynamics& field, const Points& starts, const Config& config,
                          double timescale, double escape_radius, const Executor& executor);

}  // namespace nearflow
