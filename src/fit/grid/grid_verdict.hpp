#pragma once

#include "fields/find_law.hpp"
#include "fields/linear_rival.hpp"
#include "fit/grid/grid_trials.hpp"
#include "fit/verdict.hpp"

namespace nearflow {

/// All that a verdict on a grid rests on.
struct GridEvidence {
  const Movie& movie;
  double timescale;
  const FoundLaw& law;
  const Candidate& candidate;  ///< With the exponents of the law's free runs.
  const GridTrials& trials;
  const LinearRival& rival;
  double signal_share;
  double along, error_along;  ///< The largest exponent along the cleaned rows.
  bool resembles_data;        ///< Whether a free run has the rows' spread.
  std::string how_sites_differ;
};

Verdict judge_grid(const GridEvidence& evidence);

}  // namespace nearflow
