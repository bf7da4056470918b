#include "assimilation/parametric_fit.hpp"

#include <numbers>

#include "assimilation/likelihood.hpp"
#include "core/linear_algebra.hpp"
#include "core/statistics.hpp"
#include "signal/gaps.hpp"
#include "signal/signal.hpp"
#include "signal/smoothing.hpp"

namespace nearflow {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// Over one row, relative to the observation noise. A state is then informed by as many rows as its
/// inverse, and the errors of the weights hardly depend on it.
constexpr double kLeastProcessShare = 1e-4;
/// In standard deviations of the data. Cleaner data counts as having this noise.
constexpr double kLeastFieldNoise = 1e-4;
/// In standard deviations. Hidden values must be all but free, or they would seem to fix weights.
constexpr double kVagueStandIn = 30;
/// In radians of a typical oscillation: the longest step to start with.
constexpr double kMostTurn = 0.7;
/// To start from, where the runs are too short to smooth.
constexpr double kUsualNoise = 0.05;
constexpr double kMostProcessNoise = 1e3;
constexpr int kMostSubsteps = 16;
constexpr double kMostGridValues = 2e6;
/// A bias of about one standard error.
constexpr double kHarmlessRuleError = 2;
/// The gradient of log det C is not exact, so a sound step may seem to lose a little.
constexpr double kDevianceSlack = 0.5;
/// Without process noise, log det C is the entropy of the orbit. Following its gradient would only
/// bias the weights towards less chaos, so a step may raise it.
constexpr double kEntropySlack = 4;
/// Process noise within this factor of the least counts as none.
constexpr double kNegligible = 30;

/// Lanczos's windowed sinc, which follows an oscillation with under three samples to a cycle.
double band_limited(const Points& points, Range run, int at, double share, int coordinate) {
  constexpr int kReach = 12;
  const int reach = std::min({kReach, at - run.first + 1, run.end() - at - 1});
  const auto sinc = [](double x) { return std::sin(std::numbers::pi * x) / x; };
  double sum = 0;
  double total = 0;
  for (int i = at - reach + 1; i <= at + reach; ++i) {
    const double weight = sinc(at + share - i) * sinc((at + share - i) / reach);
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
      for (int k = 1; k < substeps && at + 1 < run.end(); ++k) {
        for (int c = 0; c < rows.points.dimension; ++c)
          fine.points.values.push_back(
              c < unseen ? NAN : between(rows.points, run, at, 1.0 * k / substeps, c));
      }
    }
  }
  return fine;
}

Series coarser(const Series& fine, int substeps) {
  Series rows = fine.part({});
  for (const Range& run : fine.runs)
    rows.append(Series::of_equal_runs(fine.points.part(run).every(substeps),
                                      divide_up(run.count, substeps)));
  return rows;
}

}  // namespace

MatrixXd QuadraticModel::covariance() const {
  const MatrixXd inverse = inverse_of_upper(triangular_factor(design));
  return inverse * inverse.transpose();
}

ParametricFit::ParametricFit(Observations rows, int dimension, const std::vector<double>& noise)
    : is_hidden_(dimension, true) {
  // A column that looks this much like white noise is an oscillation with few rows to a cycle.
  constexpr double kMostApparentNoise = 0.6;
  const Series filled = with_gaps_filled(rows.series);
  const Smoothed smoothed = smooth_locally(filled);
  now.states = filled;
  now.least_noise.assign(dimension, kLeastFieldNoise);
  now.noise_is_known = !noise.empty();
  now.stand_in_noise = kVagueStandIn;
  now.damping = 0;
  const std::vector<std::uint32_t> starts = filled.window_starts(1);
  std::vector<double> seen_noise;
  std::vector<double> seen_change;
  now.noise = now.process_noise = now.least_noise;
  for (int c = 0; c < dimension; ++c) {
    is_hidden_[c] = std::ranges::all_of(
        starts, [&](std::uint32_t at) { return std::isnan(rows.series.points[at][c]); });
    if (is_hidden_[c]) continue;
    const bool raw =
        rows.is_map || smoothed.undersampled[c] || smoothed.noise[c] > kMostApparentNoise;
    for (std::size_t i = 0; i < filled.points.size() && !raw; ++i)
      now.states.points[i][c] = smoothed.points[i][c];
    const double guess = smoothed.noise[c] > 0 ? smoothed.noise[c] / (raw ? 10 : 1) : kUsualNoise;
    seen_noise.push_back(now.noise[c] =
                             std::max(noise.empty() ? guess : noise[c], kLeastFieldNoise));
    // At first a third of each change may be unexplained.
    seen_change.push_back(now.process_noise[c] = std::sqrt(2 * semivariance(now.states, c, 1)) / 3);
  }
  for (int c = 0; c < dimension; ++c) {
    if (!is_hidden_[c]) continue;
    now.noise[c] = mean(seen_noise);
    now.process_noise[c] = mean(seen_change);
  }
  take_grid(std::move(rows));
  const double turn = 2 * std::asin(std::min(1.0, 3 * std::ranges::max(now.process_noise) / 2));
  if (grid_->is_map || turn <= kMostTurn) return;
  const Series coarse = now.states;
  set_substeps(static_cast<int>(std::ceil(turn / kMostTurn)));
  const Series fine = finer(coarse, grid_->substeps, 0, band_limited);
  for (std::size_t i = 0; i < fine.points.size(); ++i)
    std::copy_n(fine.points[i].begin(), dimension, now.states.points[i].begin());
}

void ParametricFit::take_grid(Observations grid) {
  values_ = 0;
  for (const std::uint32_t at : grid.series.window_starts(1)) {
    for (std::size_t c = 0; c < is_hidden_.size(); ++c)
      values_ += std::isnan(grid.series.points[at + 1][c]) ? 0 : 1;
  }
  grid_ = std::make_shared<Observations>(std::move(grid));
}

Series ParametricFit::states_at_rows() const { return coarser(now.states, grid_->substeps); }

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
  part.now = {now.weights, {}, now.states.part(own), now.noise, now.process_noise, now.least_noise};
  part.now.stand_in_noise = now.stand_in_noise;
  part.take_grid({grid_->series.part(own), grid_->scaling, grid_->step, substeps, grid_->is_map});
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
            interpolate(now.states.points, run, static_cast<int>(run.first + k * before / substeps),
                        static_cast<double>(k * before % substeps) / substeps, c));
    }
  }
  now.states = std::move(states);
  for (double& noise : now.process_noise) noise *= std::sqrt(1.0 * before / substeps);
  take_grid({finer(coarser(grid_->series, before), substeps, static_cast<int>(now.noise.size()),
                   interpolate),
             grid_->scaling, grid_->step * before / substeps, substeps, false});
}

double ParametricFit::least_process_noise(int variable) const {
  return kLeastProcessShare * std::max(now.noise[variable], 0.03) / std::sqrt(grid_->substeps);
}

bool ParametricFit::is_deterministic() const {
  for (int c = 0; c < std::ssize(now.noise); ++c) {
    if (now.process_noise[c] > kNegligible * least_process_noise(c)) return false;
  }
  return true;
}

double ParametricFit::deviance_of(const LinearisedField& local,
                                  const JointEstimate& estimate) const {
  return Likelihood(local.defects, grid_->series, estimate).deviance - 2 * local.log_volume;
}

std::optional<QuadraticModel> ParametricFit::expand(const ParametricField& field,
                                                    bool with_slopes) {
  const LinearisedField local(field, now.weights, *grid_, now.states);
  const Defects& a = local.defects;
  const Likelihood likelihood(a, grid_->series, now);
  if (!std::isfinite(likelihood.deviance)) {
    now.deviance = INFINITY;
    return {};
  }
  const auto size = static_cast<int>(field.basis.rows());
  const Posterior posterior(a, likelihood);
  const RowMatrix gram = whitened_gram(local, likelihood, size);
  VectorXd gradient = gram.row(size).head(size).transpose();
  if (with_slopes) gradient += local.slope_gradient(posterior.slope_factors(a));
  MatrixXd curvature = gram.topLeftCorner(size, size);
  // Weights that the data cannot tell apart leave it singular.
  curvature.diagonal() = curvature.diagonal().array() * (1 + 1e-12) + 1e-12;
  const Cholesky root(curvature);
  if (!root.lower.allFinite() || !gradient.allFinite()) {
    now.deviance = INFINITY;
    return {};
  }
  QuadraticModel model{root.lower.transpose() * field.basis, {}};
  model.target = model.design * now.weights - solve_lower(root.lower, gradient);
  now.deviance = likelihood.deviance - 2 * local.log_volume;

  const auto weights = static_cast<double>((now.weights.array() != 0).count());
  if (weights > 0 || size == 0) {
    const NoiseRatios ratios = posterior.noise_ratios(a, likelihood, field.dimension,
                                                      std::max(0.3, 1 - weights / values_));
    for (int c = 0; c < field.dimension; ++c) {
      if (!now.noise_is_known && !is_hidden_[c])
        now.noise[c] *= std::clamp(std::sqrt(ratios.observation[c]), 0.5, 2.0);
      now.noise[c] = std::max(now.noise[c], now.least_noise[c]);
      // Twice MacKay's step where it falls, since that creeps as it nears zero.
      const double ratio = ratios.process[c];
      if (!holds_process_noise)
        now.process_noise[c] *= std::clamp(ratio < 1 ? ratio : std::sqrt(ratio), 0.4, 2.0);
      now.process_noise[c] =
          std::clamp(now.process_noise[c], least_process_noise(c), kMostProcessNoise);
    }
    now.deviance = deviance_of(local, now);
  }
  return model;
}

bool ParametricFit::try_weights(const ParametricField& field, const VectorXd& weights,
                                double allowed) {
  const LinearisedField local(field, weights, *grid_, now.states);
  const Likelihood likelihood(local.defects, grid_->series, now);
  const double deviance = likelihood.deviance - 2 * local.log_volume;
  if (!(deviance < now.deviance + allowed + (is_deterministic() ? kEntropySlack : kDevianceSlack)))
    return false;
  now.weights = weights;
  now.deviance = deviance;
  move_states(likelihood, 1, now);
  return true;
}

void ParametricFit::converge(const ParametricField& field, int most_iterations, double least_gain,
                             const Executor& executor, double reach) {
  constexpr int kAttempts = 4;
  double before = INFINITY;
  for (int iteration = 0; iteration < most_iterations; ++iteration) {
    executor.check_interrupt();
    const auto here = expand(field, !is_deterministic());
    if (!here) return;
    const MatrixXd& design = here->design;
    const Eigen::Index size = design.cols();
    MatrixXd damped = MatrixXd::Zero(2 * size, size);
    VectorXd pull = VectorXd::Zero(2 * size);
    damped.topRows(size) = design;
    pull.head(size) = here->target - design * now.weights;
    bool moved = size == 0;
    for (int attempt = 0; attempt < kAttempts && !moved; ++attempt) {
      // A reach also keeps weights that the data leaves free from wandering.
      damped.bottomRows(size).diagonal() =
          (now.damping * design.colwise().squaredNorm().array() + 1 / (reach * reach)).sqrt();
      VectorXd step = least_squares(damped, pull);
      step /= std::max(1.0, step.cwiseAbs().maxCoeff() / reach);
      moved = try_weights(field, now.weights + step, 0);
      now.damping = moved ? now.damping / 10 : std::clamp(30 * now.damping, 1e-3, 1e3);
    }
    if (!moved || size == 0) smooth(field, 1);
    if (std::abs(std::exchange(before, now.deviance) - now.deviance) < least_gain) return;
  }
}

void ParametricFit::smooth(const ParametricField& field, int iterations) {
  for (int iteration = 0; iteration < iterations; ++iteration) {
    now.deviance = INFINITY;
    if (!try_weights(field, now.weights, 0)) return;
  }
}

std::vector<double> ParametricFit::gains_of_process_noise(const ParametricField& field) const {
  const LinearisedField local(field, now.weights, *grid_, now.states);
  JointEstimate other = now;
  const double deviance = deviance_of(local, other);
  std::vector<double> gains(field.dimension);
  for (int c = 0; c < field.dimension; ++c) {
    other.process_noise[c] = least_process_noise(c);
    gains[c] = deviance_of(local, other) - deviance;
    other.process_noise[c] = now.process_noise[c];
  }
  return gains;
}

bool ParametricFit::drop_process_noise(const ParametricField& field, const Executor& executor,
                                       double reach) {
  // The linear estimate of a gain is far too high while the states still bend with the noise.
  constexpr double kHopelessGain = 100 * kLeastGainOfProcessNoise;
  constexpr double kFall = 0.3;
  const std::vector<double> gains = gains_of_process_noise(field);
  if (!(std::ranges::max(gains) < kHopelessGain)) return false;
  ParametricFit trial = *this;
  trial.holds_process_noise = true;
  for (bool falling = true; falling && std::isfinite(trial.now.deviance);) {
    falling = false;
    for (int c = 0; c < field.dimension; ++c) {
      falling |= trial.now.process_noise[c] > 1.01 * trial.least_process_noise(c);
      trial.now.process_noise[c] *= kFall;
    }
    trial.converge(field, falling ? 1 : 8, kSettledDeviance, executor, reach);
  }
  if (!(trial.now.deviance < now.deviance + kLeastGainOfProcessNoise)) return false;
  *this = std::move(trial);
  holds_process_noise = false;
  return true;
}

double ParametricFit::error_of_rule(const ParametricField& field) const {
  if (grid_->is_map) return 0;
  // Richardson's estimate. On the states of a rule of fourth order, that of twice the step is left
  // with 30 times its own defect.
  const int d = field.dimension;
  const Observations twice{{}, grid_->scaling, 2 * grid_->step, 1, false};
  const LinearisedField local(field, now.weights, *grid_, now.states);
  const LinearisedField coarse(field, now.weights, twice, coarser(now.states, 2));
  VectorXd error = VectorXd::Zero(local.defects.values.size());
  int pair = 0;
  int first = 0;
  for (const Range& run : now.states.runs) {
    for (int step = first; step + 2 < first + run.count; step += 2, ++pair) {
      // What process noise has put into the two steps is carried to the end of both.
      const auto early = local.defects.slopes.middleRows(step * d, d);
      const auto late = local.defects.slopes.middleRows((step + 1) * d, d);
      const VectorXd missed =
          coarse.defects.values.segment(pair * d, d) -
          late.rightCols(d).lazyProduct(local.defects.values.segment((step + 1) * d, d)) +
          early.leftCols(d).lazyProduct(local.defects.values.segment(step * d, d));
      error.segment(step * d, d) = error.segment((step + 1) * d, d) = missed / 30;
    }
    first += run.count - 1;
  }
  return Likelihood(local.defects, grid_->series, now).factor.whiten(error).squaredNorm();
}

bool ParametricFit::resolve_steps(const ParametricField& field) {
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
  for (std::size_t c = 0; c < now.noise.size(); ++c) {
    // Only where the data is so clean that its noise is not measured anyway.
    if (now.noise[c] > 2 * now.least_noise[c]) return false;
  }
  for (double& least : now.least_noise) least *= std::sqrt(2 * excess);
  now.noise = now.least_noise;
  return true;
}

}  // namespace nearflow
