// Small random problems on which one back end can be checked against another.
#pragma once

#include <span>
#include <string>

#include "kernels/backend.hpp"

namespace nearflow {

struct Trial {
  /// `method` names a method's loss, or is blocks for DySLIM over blocks of `neighbors`, or map.
  /// The network is quick enough that a rollout takes several steps, and the tolerances are tight
  /// enough that the choice of steps hardly shows.
  Trial(const NetworkShape& shape, const std::string& method, int batch_size, int neighbors = 8,
        std::uint32_t seed = 0);

  /// Puts so many random patches in the place of the batch's.
  void draw_patches(int count, std::uint32_t seed = 0);
  /// With more data, where it needs that.
  void set_horizon(int horizon);

  std::unique_ptr<Objective> objective(Backend& backend, const Team& team = Team::alone()) const {
    return backend.objective(network.shape, spec, data, team);
  }

  Network network;
  LossSpec spec;
  Points data;
  Batch batch;
};

/// The largest relative error of a back end against the reference, over the losses and gradients of
/// all methods, a rollout and a kernel sum. It takes well under a second.
double disagreement_with_reference(Backend& backend, const NetworkShape& shape = {3});

/// More than this is a fault, and not rounding.
inline constexpr double kMostDisagreement = 1e-4;

/// |actual - expected| / |expected| in the Euclidean norm. Equal infinities agree, and so do NaNs
/// at the same places; any other value that is not finite makes the result infinite.
double relative_error(std::span<const double> actual, std::span<const double> expected);

}  // namespace nearflow
