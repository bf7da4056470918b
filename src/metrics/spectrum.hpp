#pragma once

#include "core/series.hpp"
#include "core/settings.hpp"
#include "dynamics/lyapunov.hpp"

namespace nearflow {

/// Points spread evenly through `series`. With as many as it has runs, they are the runs' starts.
Points spectrum_starts(const Series& series, const Settings& settings);

/// The spectrum at the lengths and tolerances of `settings`.
Spectrum measure_spectrum(const VectorField& field, const Points& starts, const Settings& settings,
                          double timescale, double escape_radius, const Executor& executor);

}  // namespace nearflow
