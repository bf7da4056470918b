// From snapshots of a lattice or a field to their local law, its spectrum and a verdict.
#pragma once

#include "fields/movie.hpp"
#include "fit/fit.hpp"

namespace nearflow {

Movie movie_of(const Measurements& measured);

/// As describe_rows. It finds the noise of each component, and the time scale.
Recording describe_snapshots(Measurements measured, const Preparation& options);

/// Throws InputError or SettingError.
Fit fit_on_grid(const Recording& rows, const FitPlan& plan, const Executor& executor,
                const FitProgress& progress);

/// As follow, for rows on a grid of any size.
Followed follow_on_grid(const StoredFit& fit, Measurements measured, const Executor& executor);

}  // namespace nearflow
