// The training loop.
#include "train/trainer.hpp"

#include <algorithm>
#include <chrono>
#include <cmath>
#include <numbers>

#include "core/statistics.hpp"

namespace nearflow {
namespace {

constexpr double kInfinity = std::numeric_limits<double>::infinity();

/// A step whose trajectory loss is this many times the first one's counts as blown up.
constexpr double kBlowUpRatio = 1000;

/// The losses that count: none if a plain rollout failed, since only neighbourhoods may be dropped.
std::vector<double> kept_losses(const LossSpec& spec, const std::vector<double>& samples) {
  std::vector<double> kept = samples;
  const auto dropped = std::erase_if(kept, [](double loss) { return !std::isfinite(loss); });
  if (dropped > 0 && spec.neighbors == 0) kept.clear();
  return kept;
}

LossSpec without_blocks(LossSpec spec, const NetworkShape& shape) {
  spec.whole = spec.set_size = 0;
  if (shape.radius == 0) spec.patch = 0;
  return spec;
}

}  // namespace

double validation_loss(const LossSpec& spec, const LossValue& value) {
  std::vector<double> losses = kept_losses(spec, value.samples);
  if (losses.empty() || !std::isfinite(value.coupling)) return kInfinity;
  const double worst = *std::max_element(losses.begin(), losses.end());
  losses.resize(value.samples.size(), worst);
  return mean(losses) + value.coupling;
}

Trainer::Trainer(const TrainingSettings& settings, const TrainingData& data, Method& method,
                 std::uint32_t seed, Backend& backend, const Team& team, const Executor& executor)
    : settings_(settings),
      method_(method),
      team_(team),
      executor_(executor),
      seed_(seed),
      data_seed_(data.seed),
      shape_(network_shape(settings, data)),
      constants_{settings.beta1, settings.beta2, settings.epsilon, settings.optimizer == "adam"},
      scales_(shape_.parameter_count(), 1.0),
      decays_(shape_.parameter_count(), 0.0),
      training_(backend.objective(shape_, method.loss(), data.train.points, team)),
      validation_(backend.objective(shape_, method.loss(), data.validation.points, team)) {
  if (method.loss().whole > 0) {
    const LossSpec whole = without_blocks(method.loss(), shape_);
    last_training_ = backend.objective(shape_, whole, data.train.points, team);
    last_validation_ = backend.objective(shape_, whole, data.validation.points, team);
  }
  std::fill_n(scales_.begin(), shape_.bias_offset(0), settings.input_scale);
  // The network's output is a rate, so a scale on it is given per time scale.
  if (const double scale = settings.output_scale; scale > 0) {
    std::fill(scales_.begin() + shape_.weight_offset(shape_.depth), scales_.end(),
              scale / data.timescale);
  }
  for (int layer = 0; layer < shape_.depth; ++layer) {
    std::fill(decays_.begin() + shape_.weight_offset(layer),
              decays_.begin() + shape_.bias_offset(layer), settings.weight_decay);
  }
}

TrainingState Trainer::initial_state() const {
  TrainingState state;
  state.network = random_network(shape_, seed_);
  for (std::size_t i = 0; i < scales_.size(); ++i) state.network.parameters[i] *= scales_[i];
  state.optimiser = AdaBelief(scales_.size());
  state.best_parameters = state.network.parameters;
  return state;
}

void Trainer::train(TrainingState& state, const std::function<void()>& between_steps, int until) {
  state.network.shape = shape_;  // A checkpoint does not name the activation.
  while (true) {
    if (between_steps) between_steps();
    const auto began = std::chrono::steady_clock::now();
    const bool finished =
        state.step == settings_.steps || state.bad_steps_in_a_row >= settings_.patience;
    if (const auto points = method_.before_step(state, seed_, team_, executor_))
      training_->replace_data(*points);
    const bool validated = !state.history_steps.empty() && state.history_steps.back() == state.step;
    if (!validated && (finished || state.step % settings_.validate_every == 0)) validate(state);
    if (finished || state.step >= until) return;
    step(state);
    state.seconds +=
        std::chrono::duration<double>(std::chrono::steady_clock::now() - began).count();
  }
}

bool Trainer::diverged(const TrainingState& state) const {
  return 2 * state.bad_steps_in_a_row >= std::min(settings_.patience, settings_.steps);
}

bool Trainer::is_past_blocks(int step) const {
  return last_training_ && step >= (1 - kShareWithoutBlocks) * settings_.steps;
}

double Trainer::learning_rate(int step) const {
  const double rate = settings_.learning_rate;
  if (settings_.schedule == "constant") return rate;
  return rate * (1 + std::cos(std::numbers::pi * step / settings_.steps)) / 2;
}

void Trainer::step(TrainingState& state) {
  const Batch batch = method_.training_batch(Random(seed_, Purpose::kTrainingBatch, state.step));
  LossGradient result =
      (is_past_blocks(state.step) ? last_training_ : training_)->gradient(state.network, batch);

  const std::vector<double> kept = kept_losses(method_.loss(), result.samples);
  const auto finite = [](double value) { return std::isfinite(value); };
  const bool usable = !kept.empty() && std::all_of(result.sum.begin(), result.sum.end(), finite);
  state.dropped_samples += static_cast<double>(
      batch.size() - std::count_if(result.samples.begin(), result.samples.end(), finite));
  state.latest_loss = usable ? mean(kept) : kInfinity;
  if (state.first_loss == kInfinity) state.first_loss = state.latest_loss;
  const bool bad = !usable || state.latest_loss > kBlowUpRatio * state.first_loss;
  state.bad_steps_in_a_row = bad ? state.bad_steps_in_a_row + 1 : 0;

  if (usable) {
    double per_sample = 1 / static_cast<double>(kept.size());
    if (settings_.clip > 0)
      per_sample = std::min(per_sample, settings_.clip / std::sqrt(std::inner_product(
                                                             result.sum.begin(), result.sum.end(),
                                                             result.sum.begin(), 0.0)));
    for (std::size_t i = 0; i < scales_.size(); ++i) result.sum[i] *= per_sample * scales_[i];
    const std::vector<double> direction =
        settings_.optimizer == "soap"
            ? state.soap.direction(shape_, std::move(result.sum), state.optimiser, constants_)
            : state.optimiser.direction(std::move(result.sum), constants_);
    const double rate = learning_rate(state.step);
    for (std::size_t i = 0; i < direction.size(); ++i) {
      double& parameter = state.network.parameters[i];
      parameter -= rate * (scales_[i] * direction[i] + decays_[i] * parameter);
    }
  } else {
    ++state.skipped_updates;
  }
  ++state.step;
}

void Trainer::validate(TrainingState& state) {
  if (validation_batch_.centres.empty())
    validation_batch_ = method_.validation_batch(Random(data_seed_, Purpose::kValidationBatch));
  const double loss =
      validation_loss(method_.loss(), (is_past_blocks(state.step) ? last_validation_ : validation_)
                                          ->value(state.network, validation_batch_));
  state.history_steps.push_back(state.step);
  state.validation_losses.push_back(loss);
  state.trajectory_losses.push_back(state.latest_loss);
  const bool keep_last = settings_.keep == "last" && state.bad_steps_in_a_row == 0;
  const bool has_new_loss = is_past_blocks(state.step) && !is_past_blocks(state.best_step);
  if (loss < (keep_last || has_new_loss ? kInfinity : state.best_loss)) {
    state.best_parameters = state.network.parameters;
    state.best_loss = loss;
    state.best_step = state.step;
  }
}

}  // namespace nearflow
