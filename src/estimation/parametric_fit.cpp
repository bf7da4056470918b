// The estimator's problem for a field with a few weights.
#include "estimation/parametric_fit.hpp"

#include <numbers>

#include "core/statistics.hpp"
#include "estimation/distortions.hpp"
#include "estimation/following.hpp"
#include "estimation/likelihood.hpp"
#include "signal/gaps.hpp"
#include "signal/signal.hpp"
#include "signal/smoothing.hpp"

namespace nearflow {
namespace {

using Eigen::VectorXd;

/// Over one row, relative to the observation noise. A state is then informed by as many rows as its
/// inverse, and the errors of the weights hardly depend on it.
constexpr double kLeastProcessShare = 1e-4, kLeastNoiseOfShare = 0.03;
/// In standard deviations. Hidden values must be all but free, or they would seem to fix weights.
constexpr double kVagueStandIn = 30;
/// In radians of a typical oscillation: the longest step to start with.
constexpr double kMostTurn = 0.7;
/// To start from, where the runs are too short to smooth.
constexpr double kUsualNoise = 0.05;
constexpr int kMostSubsteps = 16;
constexpr double kMostGridValues = 2e6;
/// A bias of about one standard error.
constexpr double kHarmlessRuleError = 2;
/// A few weights have one optimum near by, and the gradient of a flow's log det C is not exact.
const Stepping kFewWeights{.damping = {.attempts = 4, .least = 1e-3, .rise = 30, .fall = 10},
                           .noise = {.most_gain = 2},
                           .relaxation = 1,
                           .slack = 0.5,
                           .entropy_slack = 4,
                           .round = 1,
                           .stalls = 1,
                           .least_gain_each = 0};

/// Lanczos's windowed sinc, which follows an oscillation with under three samples to a cycle.
double band_limited(const Series& series, Range run, int at, double share, int coordinate) {
  if (!series.times.empty()) return interpolate(series, run, at, share, coordinate);
  const Points& points = series.points;
  constexpr int kHalfWidth = 12;
  const int half = std::min({kHalfWidth, at - run.first + 1, run.end() - at - 1});
  const auto sinc = [](double x) { return std::sin(std::numbers::pi * x) / x; };
  double sum = 0;
  double total = 0;
  for (int i = at - half + 1; i <= at + half; ++i) {
    const double weight = sinc(at + share - i) * sinc((at + share - i) / half);
    sum += weight * points[i][coordinate];
    total += weight;
  }
  return sum / total;
}

/// With `substeps` points for each step of `rows`. Between them the first `unseen` channels are
/// NaN.
Series finer(const Series& rows, int substeps, int unseen, decltype(interpolate) between) {
  Series fine{{rows.points.dimension, {}}, {}};
  for (const Range& run : rows.runs) {
    fine.runs.push_back({static_cast<int>(fine.points.size()), (run.count - 1) * substeps + 1});
    for (int at = run.first; at < run.end(); ++at) {
      fine.points.push_back(rows.points[at]);
      if (!rows.times.empty()) fine.times.push_back(rows.times[at]);
      for (int k = 1; k < substeps && at + 1 < run.end(); ++k) {
        if (!rows.times.empty())
          fine.times.push_back(rows.times[at] + rows.step_after(at, 0) * k / substeps);
        for (int c = 0; c < rows.points.dimension; ++c)
          fine.points.values.push_back(c < unseen ? NAN
                                                  : between(rows, run, at, 1.0 * k / substeps, c));
      }
    }
  }
  return fine;
}

}  // namespace

ParametricFit::ParametricFit(Observations rows, int dimension, Executor executor,
                             const std::vector<double>& noise)
    : executor_(std::move(executor)), is_hidden_(dimension, true) {
  // A column that looks this much like white noise is an oscillation with few rows to a cycle.
  constexpr double kMostApparentNoise = 0.6;
  const Series filled = with_gaps_filled(rows.series);
  const Smoothed smoothed = smooth_locally(filled);
  now.states = filled;
  now.noise.least.assign(dimension, kLeastDataNoise);
  now.noise.least_base = kLeastNoiseOfShare;
  now.noise.is_known = !noise.empty();
  now.noise.stand_in = kVagueStandIn;
  now.damping = 0;
  const std::vector<std::uint32_t> starts = filled.window_starts(1);
  std::vector<double> seen_noise;
  std::vector<double> seen_change;
  now.noise.measurement = now.noise.process = now.noise.least;
  for (int c = 0; c < dimension; ++c) {
    is_hidden_[c] = std::ranges::all_of(
        starts, [&](std::uint32_t at) { return std::isnan(rows.series.points[at][c]); });
    if (is_hidden_[c]) continue;
    const bool raw =
        rows.is_map || smoothed.undersampled[c] || smoothed.noise[c] > kMostApparentNoise;
    for (std::size_t i = 0; i < filled.points.size() && !raw; ++i)
      now.states.points[i][c] = smoothed.points[i][c];
    const double guess = smoothed.noise[c] > 0 ? smoothed.noise[c] / (raw ? 10 : 1) : kUsualNoise;
    seen_noise.push_back(now.noise.measurement[c] =
                             std::max(noise.empty() ? guess : noise[c], kLeastDataNoise));
    // At first a third of each change may be unexplained.
    seen_change.push_back(now.noise.process[c] = std::sqrt(2 * semivariance(now.states, c, 1)) / 3);
  }
  for (int c = 0; c < dimension; ++c) {
    if (!is_hidden_[c]) continue;
    now.noise.measurement[c] = mean(seen_noise);
    now.noise.process[c] = mean(seen_change);
  }
  take_grid(std::move(rows));
  const double turn = 2 * std::asin(std::min(1.0, 3 * std::ranges::max(now.noise.process) / 2));
  if (grid_->is_map || turn <= kMostTurn) return;
  const Series coarse = now.states;
  set_substeps(static_cast<int>(std::ceil(turn / kMostTurn)));
  const Series fine = finer(coarse, grid_->substeps, 0, band_limited);
  for (std::size_t i = 0; i < fine.points.size(); ++i)
    std::copy_n(fine.points[i].begin(), dimension, now.states.points[i].begin());
}

void ParametricFit::take_grid(Observations grid) {
  values_ = 0;
  for (const std::uint32_t at : grid.series.window_starts(grid.lags)) {
    for (std::size_t c = 0; c < is_hidden_.size(); ++c)
      values_ += std::isnan(grid.series.points[at + grid.lags][c]) ? 0 : 1;
  }
  now.noise.least_share = kLeastProcessShare / std::sqrt(grid.substeps);
  grid_ = std::make_shared<Observations>(std::move(grid));
}

double ParametricFit::deviance_of_seen() const {
  const auto all =
      static_cast<double>(grid_->series.window_starts(grid_->lags).size() * is_hidden_.size());
  return now.deviance -
         (all - values_) * std::log(2 * std::numbers::pi * std::pow(now.noise.stand_in, 2));
}

Series ParametricFit::states_at_rows() const { return now.states.every(grid_->substeps); }

Series ParametricFit::readings(const Law& field) const {
  Series shown = now.states;
  VectorXd::Map(shown.points.values.data(), std::ssize(shown.points.values)) +=
      offsets_of(field.distortions, now.weights, now.states, field.dimension, grid_->step);
  return shown;
}

ParametricFit ParametricFit::window(Range rows) const {
  const int substeps = grid_->substeps;
  Range own{0, (rows.count - 1) * substeps + 1};
  for (const Range& run : now.states.runs) {
    own.first = run.first + rows.first * substeps;
    rows.first -= divide_up(run.count, substeps);
    if (rows.first < 0) break;
  }
  ParametricFit part;
  part.is_hidden_ = is_hidden_;
  part.now = {now.weights, now.states.part(own), now.noise};
  part.take_grid(grid_->with(grid_->series.part(own)));
  return part;
}

void ParametricFit::set_substeps(int substeps) {
  const int before = grid_->substeps;
  if (substeps == before) return;
  Series states{{now.states.points.dimension, {}}, {}};
  for (const Range& run : now.states.runs) {
    const int count = (run.count - 1) / before * substeps + 1;
    states.runs.push_back({static_cast<int>(states.points.size()), count});
    for (long k = 0; k < count; ++k) {
      for (int c = 0; c < states.points.dimension; ++c)
        states.points.values.push_back(
            interpolate(now.states, run, static_cast<int>(run.first + k * before / substeps),
                        static_cast<double>(k * before % substeps) / substeps, c));
    }
  }
  now.states = std::move(states);
  for (double& noise : now.noise.process) noise *= std::sqrt(1.0 * before / substeps);
  Observations fine =
      grid_->with(finer(grid_->series.every(before), substeps, now.noise.outputs(), interpolate));
  now.states.times = fine.series.times;
  fine.step = fine.step * before / substeps;
  fine.substeps = substeps;
  take_grid(std::move(fine));
}

auto ParametricFit::estimate(const Law& field, const auto& use, double least_gain,
                             double step_bound) {
  Stepping stepping = kFewWeights;

  stepping.least_gain = least_gain;
  stepping.step_bound = step_bound;
  const FieldDefects model(field, *grid_);
  JointEstimator estimator(model, grid_->series, now, executor_, stepping);
  auto result = use(estimator);
  add_work(estimator.work());
  return result;
}

std::optional<QuadraticModel> ParametricFit::expand(const Law& field, bool through_covariance) {
  // Before there is any term, the noises have nothing to go by.
  const bool moves_noise = now.weights.size() == 0 || !now.weights.isZero(0);
  return estimate(field,
                  [&](JointEstimator& own) { return own.expand(moves_noise, through_covariance); });
}

bool ParametricFit::try_weights(const Law& field, const VectorXd& weights) {
  VectorXd before = std::exchange(now.weights, weights);
  if (estimate(field, [](JointEstimator& own) { return own.smooth(1); })) return true;
  now.weights = std::move(before);
  return false;
}

void ParametricFit::converge(const Law& field, int most_iterations, double least_gain,
                             double step_bound) {
  // The last step of the noises has outdated the deviance.
  const auto use = [&](JointEstimator& own) {
    return own.solve(most_iterations) != Stop::kBrokeDown && own.smooth(1);
  };
  estimate(field, use, least_gain, step_bound);
}

void ParametricFit::smooth(const Law& field, int iterations) {
  estimate(field, [&](JointEstimator& own) { return own.smooth(iterations); });
}

std::vector<double> ParametricFit::gains_of_process_noise(const Law& field) {
  return estimate(field, [](JointEstimator& own) { return own.gains_of_process_noise(); });
}

bool ParametricFit::drop_process_noise(const Law& field, double step_bound) {
  // The linear estimate of a gain is far too high while the states still bend with the noise.
  constexpr double kHopelessGain = 100 * kLeastGainOfProcessNoise;
  const std::vector<double> gains = gains_of_process_noise(field);
  if (!(std::ranges::max(gains) < kHopelessGain)) return false;
  ParametricFit trial = *this;
  trial.tighten(field, step_bound);
  if (!(trial.now.deviance < now.deviance + kLeastGainOfProcessNoise)) return false;
  // Rates far beyond the steps let the rule's orbits be anything, and none of the equations'.
  constexpr double kMostRuleErrorOfEach = 100;
  if (!(trial.error_of_rule(field) < kMostRuleErrorOfEach * values_)) return false;
  *this = std::move(trial);
  now.noise.holds_process = false;
  return true;
}

void ParametricFit::tighten(const Law& field, double step_bound) {
  now.noise.holds_process = true;
  for (bool falling = true; falling && std::isfinite(now.deviance);) {
    falling = false;
    for (int c = 0; c < field.dimension; ++c) {
      falling |= now.noise.process[c] > 1.01 * now.noise.least_process(c);
      now.noise.process[c] *= kAnnealing;
    }
    converge(field, falling ? 1 : 8, kSettledDeviance, step_bound);
  }
}

void ParametricFit::release_process_noise(const Law& field) {
  // From its least, the fixed point would creep.
  constexpr double kFirstShare = 0.1;
  now.noise.holds_process = false;
  for (int c = 0; c < field.dimension; ++c)
    now.noise.process[c] = kFirstShare * now.noise.measurement[c];
  converge(field, 20, kSettledDeviance);
}

bool ParametricFit::mistakes_colour_for_process_noise(const Law& field) const {
  constexpr double kLeastFall = 0.85;
  // The colour is from row to row.
  ParametricFit white = *this;
  white.set_substeps(1);
  white.converge(field, 4, 10 * kSettledDeviance);
  ParametricFit coloured = white;
  coloured.now.noise.memory = 0.3;
  coloured.converge(field, 15, 3 * kSettledDeviance);
  const auto size = [](const ParametricFit& own) {
    return VectorXd::Map(own.now.noise.process.data(), own.now.noise.outputs()).norm();
  };
  return coloured.now.deviance < white.now.deviance - kLeastGainOfProcessNoise &&
         size(coloured) < kLeastFall * size(white);
}

void ParametricFit::anneal_to(const Law& field, const Noise& noise, double slack) {
  constexpr int kLastMoves = 3;
  now.noise.measurement = noise.measurement;
  set_proportion(noise.proportion);
  std::vector<double>& process = now.noise.process;
  for (int c = 0; c < field.dimension; ++c)
    process[c] = std::max(noise.process[c], process[c] * (is_hidden_[c] ? slack : 1));
  smooth(field, std::ranges::count(is_hidden_, true) > 0 ? kFewIterations : 2);
  while (process != noise.process) {
    for (int c = 0; c < field.dimension; ++c)
      process[c] = std::max(noise.process[c], kAnnealing * process[c]);
    smooth(field, 1);
  }
  smooth(field, kLastMoves);
}

std::string ParametricFit::follow(const Law& field, double period) {
  const FieldDefects model(field, *grid_);
  std::vector<double> reached = now.noise.process;
  const auto smooth_afresh = [&] {
    const Noise aim = now.noise;
    now.noise.process = std::exchange(reached, aim.process);
    anneal_to(field, aim, 1);
  };
  return Following{model,           grid_->series, kFewWeights, period * grid_->substeps,
                   grid_->substeps, smooth_afresh, executor_}
      .adapt(now);
}

double ParametricFit::error_of_rule(const Law& field) const {
  if (grid_->is_map) return 0;
  // Richardson's estimate. On the states of a rule of fourth order, that of twice the step is left
  // with 30 times its own defect.
  const int d = field.dimension;
  const Observations twice{{}, grid_->scaling, 2 * grid_->step, 1, false};
  const LinearisedField local(field, now.weights, *grid_, now.states);
  const LinearisedField coarse(field, now.weights, twice, now.states.every(2));
  VectorXd error = VectorXd::Zero(local.defects.values.size());
  int pair = 0;
  int first = 0;
  for (const Range& run : now.states.runs) {
    for (int step = first; step + 2 < first + run.count; step += 2, ++pair) {
      // What process noise has put into the two steps is carried to the end of both.
      const auto early = local.defects.jacobian.middleRows(step * d, d);
      const auto late = local.defects.jacobian.middleRows((step + 1) * d, d);
      const VectorXd missed =
          coarse.defects.values.segment(pair * d, d) -
          late.rightCols(d).lazyProduct(local.defects.values.segment((step + 1) * d, d)) +
          early.leftCols(d).lazyProduct(local.defects.values.segment(step * d, d));
      error.segment(step * d, d) = error.segment((step + 1) * d, d) = missed / 30;
    }
    first += run.count - 1;
  }
  return Likelihood(local, grid_->series, now.states, now.noise).factor.whiten(error).squaredNorm();
}

bool ParametricFit::resolve_steps(const Law& field) {
  const double excess = error_of_rule(field) / kHarmlessRuleError;
  if (!(excess > 1) || !std::isfinite(excess)) return false;
  const int before = grid_->substeps;
  const int most = static_cast<int>(std::min<double>(
      kMostSubsteps,
      kMostGridValues * before / static_cast<double>(now.states.points.values.size())));
  if (most > before) {
    // The rule's error in the deviance falls with the eighth power of the step.
    const double wished = std::ceil(before * std::pow(2 * excess, 1.0 / 8));
    set_substeps(static_cast<int>(std::min<double>({wished, 3.0 * before, 1.0 * most})));
    smooth(field, 2);
    return true;
  }
  for (std::size_t c = 0; c < now.noise.measurement.size(); ++c) {
    // Only where the data is so clean that its noise is not measured anyway.
    if (now.noise.measurement[c] > 2 * now.noise.least[c]) return false;
  }
  for (double& least : now.noise.least) least *= std::sqrt(2 * excess);
  now.noise.measurement = now.noise.least;
  return true;
}

}  // namespace nearflow
