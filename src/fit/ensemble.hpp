// A model of a recording, and others that show how much it owes to chance.
#pragma once

#include "dynamics/lyapunov.hpp"
#include "metrics/config.hpp"
#include "models/model.hpp"
#include "train/trainer.hpp"

namespace nearflow {

struct Member {
  std::shared_ptr<const LearntModel> model;
  Record history;
  std::string remark;  ///< On its training.
  Spectrum spectrum;   ///< Of its free run.
  Spectrum spectrum_along_data;
  Points free_run;    ///< States that it visits on its own, once its starts are forgotten.
  std::string fault;  ///< Why that run is not like the data. Empty if it is.
};

/// Trains the first member on all of `data`, and each refit on half of it with another seed. Time
/// is in time scales. `report` gets the share of the work that is done, from any thread.
std::vector<Member> train_ensemble(const Config& config, const TrainingData& data, int refits,
                                   std::uint32_t seed, const Executor& executor,
                                   const std::function<void(double)>& report);

}  // namespace nearflow
