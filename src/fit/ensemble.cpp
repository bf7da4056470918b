#include "fit/ensemble.hpp"

#include "models/network.hpp"

namespace nearflow {
namespace {

/// Refits come in pairs that share no sample. The spread of estimates from halves around their mean
/// is that of an estimate from the whole around the truth.
Series half_of(const Series& series, int refit) {
  const int pair = refit / 2;
  Split split = hold_out(series, 0.5, 2 + pair);
  return refit % 2 == 0 ? split.kept : split.held_out;
}

}  // namespace

Member train_member(const Config& config, const TrainingData& data, int index, std::uint32_t seed,
                    const Executor& executor, const std::function<void()>& after_step) {
  TrainingData own;
  own.train = index == 0 ? data.train : half_of(data.train, index - 1);
  own.validation = data.validation;
  own.dt = data.dt;
  own.timescale = data.timescale;
  own.noise = data.noise;
  own.seed = seed + index;
  const auto backend = make_cpu_backend(executor);
  const auto learner = make_method(config.train, own);
  learner->prepare(executor);
  Trainer trainer(config.train, own, *learner, own.seed, *backend, Team::alone(), executor);
  TrainingState state = trainer.initial_state();
  trainer.train(state, after_step);

  Member member;
  member.model = network_model(state.best_network());
  member.history = state.history();
  member.states = learner->estimated_states(state);
  member.remark = learner->remark(state);
  if (trainer.diverged(state)) member.fault = "the model's training blew up";
  return member;
}

}  // namespace nearflow
