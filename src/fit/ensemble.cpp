#include "fit/ensemble.hpp"

#include <atomic>

#include "fit/free_run.hpp"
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

std::vector<Member> train_ensemble(const Config& config, const TrainingData& data, int refits,
                                   std::uint32_t seed, const Executor& executor,
                                   const std::function<void(double)>& report) {
  std::vector<Member> members(1 + refits);
  std::atomic<long> steps_done{0};
  const double all_steps = 1.0 * config.train.steps * (1 + refits);
  executor.for_each(1 + refits, [&](int index) {
    const Executor alone = executor.on_one_thread();
    TrainingData own;
    own.train = index == 0 ? data.train : half_of(data.train, index - 1);
    own.validation = data.validation;
    own.dt = data.dt;
    own.timescale = data.timescale;
    own.noise = data.noise;
    own.seed = seed + index;
    const auto backend = make_cpu_backend(alone);
    const auto learner = make_method(config.train, own);
    learner->prepare(alone);
    Trainer trainer(config.train, own, *learner, own.seed, *backend, Team::alone(), alone);
    TrainingState state = trainer.initial_state();
    trainer.train(state, [&] { report(static_cast<double>(steps_done++) / all_steps); });

    Member& member = members[index];
    member.model = network_model(state.best_network());
    member.history = state.history();
    member.remark = learner->remark(state);
    run_freely(member, learner->estimated_states(state), config, data.dt, alone);
    if (trainer.diverged(state)) member.fault = "the model's training blew up";
  });
  return members;
}

}  // namespace nearflow
