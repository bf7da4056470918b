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
  Points states;       ///< Of its training data, as its method cleaned them.
  std::string remark;  ///< On its training.
  Spectrum spectrum;   ///< Of its free run.
  Spectrum spectrum_along_data;
  Points free_run;    ///< States that it visits on its own, once its starts are forgotten.
  std::string fault;  ///< Why that run is not like the data. Empty if it is.
};

/// Member 0 is trained on all of `data`, and each later one on half of it with another seed. Time
/// is in time scales. `after_step` follows each step of training.
Member train_member(const Config& config, const TrainingData& data, int index, std::uint32_t seed,
                    const Executor& executor, const std::function<void()>& after_step);

}  // namespace nearflow
