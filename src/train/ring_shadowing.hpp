// The smoother's two steps, for data on a ring and a network that its sites share.
#pragma once

#include "estimation/smoother.hpp"
#include "train/training_data.hpp"

namespace nearflow {

/// Its noises are those of each component.
Shadow first_shadow_on_ring(const TrainingData& data, const Executor& executor);

Shadow refine_on_ring(Shadow shadow, const Network& network, const TrainingData& data,
                      const SmootherSpec& spec, const Executor& executor);

}  // namespace nearflow
