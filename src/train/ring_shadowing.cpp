// The smoother's two steps, for data on a ring and a network that its sites share.
#include "train/ring_shadowing.hpp"

#include "estimation/grid/grid_model.hpp"
#include "models/local_network.hpp"
#include "signal/grid/wiener.hpp"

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
  GridEstimate estimate(system_of_ring(data.grid, network, unit), shadow.states,
                        shadow.noise.measurement, shadow.noise.process);
  estimate.noise.is_known = spec.noise_is_known;
  estimate.noise.least_share = std::max(GridEstimate::kLeastProcess, 1 / spec.memory);
  if (!GridModel(movie, estimate, executor).solve(1, Moves::kNoisesToo)) {
    ++shadow.failed_rounds;
    return shadow;
  }
  shadow.states = std::move(estimate.states.points);
  shadow.noise.measurement = estimate.noise.measurement;
  shadow.noise.process = estimate.noise.process;
  return shadow;
}

}  // namespace nearflow
