#pragma once

#include <cmath>

#include "core/lru_cache.hpp"
#include "train/annulus.hpp"
#include "train/dataset.hpp"

namespace nearflow {

/// All that a method may see: noisy, standardised series.
struct TrainingData {
  TrainingData() = default;
  TrainingData(const Dataset& clean, double noise_level, std::uint32_t data_seed,
               std::vector<std::string> names = {})
      : train(clean.train.with_noise(noise_level, {data_seed, Purpose::kNoise, kTrainStream})),
        validation(clean.validation.with_noise(noise_level,
                                               {data_seed, Purpose::kNoise, kValidationStream})),
        dt(clean.dt),
        timescale(clean.timescale),
        noise(clean.scaling.std.size(), noise_level),
        seed(data_seed),
        scaling(clean.scaling),
        variables(std::move(names)) {
    for (std::size_t c = 0; c < clean.own_noise.size(); ++c)
      noise[c] = std::hypot(noise_level, clean.own_noise[c]);
  }

  int dimension() const { return train.points.dimension; }

  Series train;
  Series validation;
  double dt = 0;
  double timescale = 0;
  std::vector<double> noise;  ///< Its standard deviation in each coordinate.
  std::uint32_t seed = 0;
  Scaling scaling;
  std::vector<std::string> variables;
  LruCache<std::optional<Annulus>> annulus;
  LruCache<NeighborLists> neighbor_lists;
};

}  // namespace nearflow
