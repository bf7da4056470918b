// A short formula for a function that was learnt as a spline.
#pragma once

#include "discovery/form_search.hpp"

namespace nearflow {

/// The best sum of a few terms in `names`, or nothing if that leaves a deviance over `most`. The
/// data behind the regression has so many `values`.
std::string in_few_terms(const Regression& regression, const std::vector<std::string>& names,
                         int values, double most, const Executor& executor);

}  // namespace nearflow
