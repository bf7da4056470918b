// The training loop.
#pragma once

#include <functional>

#include "train/method.hpp"
#include "train/state.hpp"

namespace nearflow {

/// The validation loss. A dropped neighbourhood costs as much as the worst one kept, so that no
/// model wins by dropping them. It is infinite if all are dropped, or if any plain rollout fails.
double validation_loss(const LossSpec& spec, const LossValue& value);

class Trainer {
 public:
  /// `method` must be prepared, and all arguments must outlive the trainer.
  Trainer(const TrainingSettings& settings, const TrainingData& data, Method& method,
          std::uint32_t seed, Backend& backend, const Team& team, const Executor& executor);

  TrainingState initial_state() const;

  /// Trains to the last step, to `until`, or until training blows up, and calls `between_steps`
  /// before each. Whenever that or the executor throws, `state` is whole, and a later call carries
  /// on from it.
  void train(TrainingState& state, const std::function<void()>& between_steps = {},
             int until = std::numeric_limits<int>::max());

  /// Whether training ended by blowing up.
  bool diverged(const TrainingState& state) const;

  /// One update, without validation.
  void step(TrainingState& state);

 private:
  bool is_past_blocks(int step) const;
  void validate(TrainingState& state);
  double learning_rate(int step) const;

  const TrainingSettings& settings_;
  Method& method_;
  const Team& team_;
  const Executor& executor_;
  const std::uint32_t seed_;
  const std::uint32_t data_seed_;
  const NetworkShape shape_;
  const AdaBelief::Constants constants_;
  /// For each parameter: the factor on its initial value and learning rate, and its weight decay.
  std::vector<double> scales_;
  std::vector<double> decays_;
  std::unique_ptr<Objective> training_;
  std::unique_ptr<Objective> validation_;
  /// Without blocks. Null unless the loss has some.
  std::unique_ptr<Objective> last_training_, last_validation_;
  Batch validation_batch_;
};

}  // namespace nearflow
