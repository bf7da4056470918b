// The families of a lattice or a field: one local law for all sites, and linear waves as its rival.
#pragma once

#include "fit/fit.hpp"

namespace nearflow {

/// The laws of every kind that the plan tries. Only the likeliest is assessed.
std::vector<Candidate> fit_laws(const Contest& contest, const Executor& executor);
std::vector<Candidate> fit_linear_waves(const Contest& contest, const Executor& executor);
void finish_law(const Problem& problem, Fit& fit, const Executor& executor);

}  // namespace nearflow
