// Scores of a few long runs, in which a model has forgotten where it started. A point that has
// escaped is NaN.
#pragma once

#include "metrics/truth.hpp"

namespace nearflow {

/// D_stsp (Koppe et al., 2019): the Kullback-Leibler divergence from the true points to the
/// model's. It counts in 30 bins along each axis, with Laplace's smoothing.
double binned_divergence(const Points& truth, const Points& model);
/// The same for many variables, between mixtures of unit Gaussians (Hess et al., 2023).
double mixture_divergence(const Points& truth, const Points& model);

/// D_H (Mikhaeil et al., 2022): the Hellinger distance between smoothed power spectra, as a mean
/// over the variables. Both have runs of `length` rows. `smoothing` is in frequency bins.
double spectrum_distance(const Points& truth, const Points& model, int length, double smoothing);

/// Grassberger and Procaccia's, of each, over radii that hold 0.5% to 5% of the true pairs.
std::pair<double, double> correlation_dimensions(const Points& truth, const Points& model);

void prepare_long_runs(const System& system, const Config& config, const Executor& executor,
                       Truth& truth);

}  // namespace nearflow
