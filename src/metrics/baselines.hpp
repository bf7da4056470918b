// Two forecasters that learn nothing. A score says little until a model beats them.
#pragma once

#include "metrics/scoring.hpp"

namespace nearflow {

struct Baseline {
  const char* name;
  const char* heading;
};
inline constexpr Baseline kBaselines[] = {{"standing_still", "standing still"},
                                          {"analogue", "most similar past"}};

/// The scores of each, in the place of the model of `scoring`. `train` is what models learn from.
std::array<Record, 2> score_baselines(Scoring scoring, const Series& train);

}  // namespace nearflow
