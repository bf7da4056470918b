#include "train/ring_shadowing.hpp"

#include "fields/grid_estimator.hpp"
#include "fields/wiener.hpp"
#include "models/local_network.hpp"

namespace nearflow {

Shadow first_shadow_on_ring(const TrainingData& data, const Executor& executor) {
  const Wiener wiener({data.grid, data.train, data.dt}, executor);
  Shadow shadow{wiener.smoothed};
  shadow.noise.measurement = shadow.noise.process = wiener.noise;
  return shadow;
}

Shadow refine_on_ring(Shadow shadow, const Network& network, const TrainingData& data,
                      const SmootherSpec& spec, const Executor& executor) {
  const Movie movie{data.grid, data.train, data.dt};
  const Scaling unit{std::vector(data.grid.components, 0.0),
                     std::vector(data.grid.components, 1.0)};
  GridEstimate estimate{{data.grid, law_of_ring(network, unit)},
                        shadow.states,
                        shadow.noise.measurement,
                        shadow.noise.process,
                        spec.noise_is_known};
  if (!GridEstimator(movie, estimate, executor).iterate(GridEstimator::Moves::kNoisesToo)) {
    ++shadow.failed_rounds;
    return shadow;
  }
  shadow.states = std::move(estimate.states);
  shadow.noise.measurement = estimate.noise;
  for (std::size_t c = 0; c < estimate.noise.size(); ++c)
    shadow.noise.process[c] = std::max(estimate.process[c], estimate.noise[c] / spec.memory);
  return shadow;
}

}  // namespace nearflow
