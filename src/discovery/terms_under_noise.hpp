// Terms that need process noise, as the drift of a system that noise may drive.
#pragma once

#include "discovery/fitted_field.hpp"
#include "discovery/term_search.hpp"
#include "discovery/terms_problem.hpp"

namespace nearflow {

/// Nothing unless noise drives the system. The terms may give way to others.
std::optional<DriftAndDiffusion> add_diffusion_to_terms(
    const TermsProblem& problem, const std::shared_ptr<const TermLibrary>& library,
    const SparseFit& model, const Executor& executor);

}  // namespace nearflow
