// The noisy data that one cell trains on.
#pragma once

#include "core/lru_cache.hpp"
#include "train/annulus.hpp"
#include "train/dataset.hpp"

namespace nearflow {

/// All that a method may see: noisy, standardised series, in which each angle and the time of a
/// drive have become a cosine and a sine.
struct TrainingData {
  TrainingData() = default;
  TrainingData(const Dataset& clean, double noise_level, std::uint32_t data_seed,
               std::vector<std::string> names = {});

  int dimension() const { return train.points.dimension; }
  /// The names of a ring's components.
  std::vector<std::string> components() const;

  Series train;
  Series validation;
  double dt = 0;
  double timescale = 0;
  std::vector<double> noise;  ///< Its standard deviation in each coordinate.
  std::uint32_t seed = 0;
  Scaling scaling;
  std::vector<std::string> variables;
  Grid grid;
  bool is_map = false;
  LruCache<std::optional<Annulus>> annulus;
  LruCache<NeighborLists> neighbor_lists;
};

}  // namespace nearflow
