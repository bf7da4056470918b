// The state of a training, as a checkpoint keeps it.
#pragma once

#include <cstdint>
#include <limits>

#include "core/record.hpp"
#include "kernels/network.hpp"
#include "train/adabelief.hpp"
#include "train/soap.hpp"

namespace nearflow {

/// Weights and biases uniform in +-1/sqrt(fan-in).
Network random_network(const NetworkShape& shape, std::uint32_t seed);

/// Everything that training needs to go on, so everything that a checkpoint holds.
struct TrainingState {
  int step = 0;
  Network network;
  AdaBelief optimiser;
  Soap soap;
  Record method;

  std::vector<double> best_parameters;
  double best_loss = std::numeric_limits<double>::infinity();
  int best_step = 0;

  // An entry for each validation.
  std::vector<double> history_steps;
  std::vector<double> validation_losses;
  std::vector<double> trajectory_losses;  ///< Of the latest training batch.

  double first_loss = std::numeric_limits<double>::infinity();
  double latest_loss = std::numeric_limits<double>::quiet_NaN();
  int bad_steps_in_a_row = 0;
  int skipped_updates = 0;
  double dropped_samples = 0;
  double seconds = 0;

  Network best_network() const { return {network.shape, best_parameters}; }
  /// The curves and counts that are kept with a finished cell.
  Record history() const;

  Record to_record() const;
  static TrainingState from_record(const Record& record);
};

}  // namespace nearflow
