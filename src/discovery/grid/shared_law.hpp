// A split-half test of whether all sites follow one law.
#pragma once

#include "estimation/grid/grid_model.hpp"

namespace nearflow {

/// Why the sites plainly do not share the estimate's law, or nothing. Its residual then differs
/// from site to site in the same way in both halves of the rows.
std::string how_sites_differ(const Movie& movie, const GridEstimate& estimate,
                             const Executor& executor);

}  // namespace nearflow
