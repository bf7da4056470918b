#include "assimilation/gauss_newton.hpp"

#include <numbers>

#include "assimilation/likelihood.hpp"
#include "core/linear_algebra.hpp"

namespace nearflow {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// Below this the covariance would lose its digits. It is relative to the observation noise.
constexpr double kLeastProcessNoise = 3e-3;
/// Whole steps of the states overshoot where the model bends within the noise.
constexpr double kRelaxation = 0.7;
/// In the cost of each defect. It is a twentieth of a per cent of the residuals' size.
constexpr double kLeastGain = 1e-3;
constexpr int kMemoryLags = 3;

class JointFit {
 public:
  JointFit(const DefectModel& model, const Series& data, JointEstimate& estimate)
      : model_(model),
        data_(data),
        now_(estimate),
        groups_(model.weight_groups()),
        size_(static_cast<int>(groups_.size())) {}

  /// Returns false if it broke down.
  bool iterate(bool with_hyperparameters) {
    const auto local = model_.linearise(now_.weights, now_.states);
    const Defects& a = local->defects;
    const Likelihood likelihood(a, data_, now_);
    if (!std::isfinite(likelihood.deviance)) return false;
    const Posterior posterior(a, likelihood);
    const RowMatrix gram = whitened_gram(*local, likelihood, size_);
    const VectorXd gradient =
        gram.row(size_).head(size_).transpose() + local->slope_gradient(posterior.slope_factors(a));
    curvature_ = gram.topLeftCorner(size_, size_);
    now_.defects = static_cast<int>(a.values.size());
    now_.deviance = likelihood.deviance + now_.defects * std::log(2 * std::numbers::pi);
    if (with_hyperparameters) update_priors();
    step_weights(*local, gradient, likelihood, with_hyperparameters);
    update_noise(posterior.noise_ratios(a, likelihood, model_.outputs(), freedom_));
    return true;
  }

 private:
  VectorXd precisions() const {
    return VectorXd::NullaryExpr(size_,
                                 [&](Eigen::Index i) { return now_.priors[groups_[i]].precision; });
  }

  /// Laplace's evidence, and MacKay's fixed point for each prior.
  void update_priors() {
    const VectorXd precision = precisions();
    const Cholesky root(curvature_ + MatrixXd(precision.asDiagonal()));
    now_.cost = now_.deviance + precision.dot(now_.weights.cwiseAbs2()) + root.log_determinant() -
                precision.array().log().sum();
    const MatrixXd inverse = solve_lower(root.lower, MatrixXd::Identity(size_, size_));
    std::vector<double> determined(now_.priors.size());
    std::vector<double> squares(now_.priors.size(), 1e-12);
    for (int i = 0; i < size_; ++i) {
      determined[groups_[i]] += 1 - precision(i) * inverse.col(i).squaredNorm();
      squares[groups_[i]] += now_.weights(i) * now_.weights(i);
    }
    for (std::size_t g = 0; g < determined.size(); ++g) {
      Prior& prior = now_.priors[g];
      prior.precision = std::clamp(determined[g] / squares[g], prior.least, prior.most);
    }
    freedom_ = std::max(0.3, 1 - std::reduce(determined.begin(), determined.end()) / now_.defects);
  }

  /// Levenberg-Marquardt with geodesic acceleration (Transtrum and Sethna), which follows curved
  /// valleys. The states follow.
  void step_weights(const Linearised& here, const VectorXd& gradient, const Likelihood& before,
                    bool with_memory) {
    const VectorXd precision = precisions();
    const VectorXd descent = -gradient - precision.cwiseProduct(now_.weights);
    curvature_.diagonal() += precision;
    for (int attempt = 0; attempt < 8; ++attempt, now_.damping *= 4) {
      const Cholesky root(curvature_ + now_.damping * MatrixXd::Identity(size_, size_));
      const VectorXd velocity = root.solve(descent);
      const VectorXd change =
          model_.linearise(now_.weights + velocity, now_.states)->defects.values -
          here.defects.values;
      const VectorXd linear =
          curvature_.selfadjointView<Eigen::Lower>() * velocity - precision.cwiseProduct(velocity);
      const VectorXd trial = now_.weights + velocity -
                             root.solve(here.value_gradient(before.factor.solve(change)) - linear);
      const auto local = model_.linearise(trial, now_.states);
      const Likelihood after(local->defects, data_, now_);
      if (!(after.deviance + precision.dot(trial.cwiseAbs2()) <
            before.deviance + precision.dot(now_.weights.cwiseAbs2())))
        continue;
      now_.weights = trial;
      now_.damping = std::max(1e-3, now_.damping / (attempt == 0 ? 2.5 : 1));
      if (with_memory && now_.noise_memory != 0) update_memory(local->defects, after.deviance);
      return move_states(after, kRelaxation, now_);
    }
    now_.damping = std::min(now_.damping / 256, 1e8);
    move_states(before, kRelaxation, now_);
  }

  /// A step to the vertex of a parabola, in which the noise that is new at each sample stays as it
  /// is.
  void update_memory(const Defects& a, double deviance) {
    constexpr double kProbe = 0.05;
    const double memory = now_.noise_memory;
    const auto at = [&](double tried) {
      now_.noise_memory = tried;
      return Likelihood(a, data_, now_).deviance;
    };
    const double below = at(memory - kProbe);
    const double above = at(memory + kProbe);
    const double bend = std::max(above + below - 2 * deviance, 1e-9);
    const double step = std::clamp(kProbe * (below - above) / (2 * bend), -0.2, 0.2);
    now_.noise_memory = std::isfinite(step) ? std::clamp(memory + step, 1e-3, 0.9) : memory;
  }

  void update_noise(const NoiseRatios& ratios) {
    const auto rescale = [](double& noise, double ratio) {
      noise *= std::clamp(std::sqrt(ratio), 0.5, 2.0);
    };
    for (int c = 0; c < model_.outputs(); ++c) {
      if (!now_.noise_is_known) rescale(now_.noise[c], ratios.observation[c]);
      now_.noise[c] = std::max(now_.noise[c], now_.least_noise[c]);
      rescale(now_.process_noise[c], ratios.process[c]);
      now_.process_noise[c] = std::clamp(now_.process_noise[c], kLeastProcessNoise * now_.noise[c],
                                         now_.most_process_noise * now_.noise[c]);
    }
  }

  const DefectModel& model_;
  const Series& data_;
  JointEstimate& now_;
  const std::vector<int> groups_;
  const int size_;
  MatrixXd curvature_;  ///< Its lower triangle.
  double freedom_ = 1;  ///< The share of the residuals that the weights have not used up.
};

}  // namespace

std::vector<double> noise_correlations(double memory) {
  // Those of a moving average that cuts the autoregression short, so that C stays banded and
  // positive definite.
  std::vector<double> correlations(memory == 0 ? 1 : kMemoryLags + 1);
  for (int lag = 0; lag < std::ssize(correlations); ++lag) {
    for (int k = 0; k + lag <= kMemoryLags; ++k) correlations[lag] += std::pow(memory, 2 * k + lag);
  }
  return correlations;
}

void fit_jointly(const DefectModel& model, const Series& data, int most_iterations,
                 JointEstimate& estimate, const Executor& executor) {
  constexpr int kRound = 5;
  JointFit fit(model, data, estimate);
  double before = std::numeric_limits<double>::infinity();
  for (int iteration = 1, stalls = 0; iteration <= round_up(most_iterations, kRound) && stalls < 2;
       ++iteration) {
    executor.check_interrupt();
    if (!fit.iterate(iteration % kRound == 0)) {
      estimate.cost = estimate.deviance = std::numeric_limits<double>::infinity();
      return;
    }
    if (iteration % kRound != 0) continue;

    stalls = before - estimate.cost < std::max(0.2, kLeastGain * estimate.defects) ? stalls + 1 : 0;
    before = std::min(before, estimate.cost);
  }
}

MatrixXd precision_of_weights(const DefectModel& model, const Series& data,
                              const JointEstimate& estimate) {
  const auto local = model.linearise(estimate.weights, estimate.states);
  const std::vector<int> groups = model.weight_groups();
  const auto size = static_cast<int>(groups.size());
  MatrixXd precision = whitened_gram(*local, Likelihood(local->defects, data, estimate), size)
                           .topLeftCorner(size, size);
  for (int i = 0; i < size; ++i) precision(i, i) += estimate.priors[groups[i]].precision;
  return precision;
}

MatrixXd covariance_of_last(const DefectModel& model, const Series& data,
                            const JointEstimate& estimate, int count) {
  const Likelihood likelihood(model.linearise(estimate.weights, estimate.states)->defects, data,
                              estimate);
  const Defects& weighted = likelihood.weighted;
  const int first = static_cast<int>(likelihood.innovations.size()) - count;
  const int channels = data.points.dimension;
  const std::vector<double> correlations = noise_correlations(estimate.noise_memory);
  MatrixXd prior = MatrixXd::Zero(count, count);
  MatrixXd explained(weighted.slopes.rows(), count);
  for (int j = 0; j < count; ++j) {
    explained.col(j) =
        likelihood.factor.whiten(VectorXd::NullaryExpr(explained.rows(), [&](Eigen::Index i) {
          const int k = first + j - weighted.first[i];
          return k >= 0 && k < weighted.slopes.cols() ? weighted.slopes(i, k) : 0;
        }));
    const int c = (first + j) % channels;
    if (c >= model.outputs()) continue;
    for (int lag = 0, k = j; lag < std::ssize(correlations) && k >= 0; ++lag, k -= channels) {
      const bool seen = !likelihood.is_missing(first + j) && !likelihood.is_missing(first + k);
      prior(j, k) = prior(k, j) = seen ? correlations[lag] * std::pow(estimate.noise[c], 2)
                                       : (lag == 0 ? std::pow(estimate.stand_in_noise, 2) : 0);
    }
  }
  return prior - explained.transpose() * explained;
}

void smooth_states(const DefectModel& model, const Series& data, int iterations,
                   JointEstimate& estimate) {
  for (int iteration = 0; iteration < iterations; ++iteration) {
    const Likelihood likelihood(model.linearise(estimate.weights, estimate.states)->defects, data,
                                estimate);
    estimate.defects = static_cast<int>(likelihood.residuals.size());
    estimate.deviance = likelihood.deviance + estimate.defects * std::log(2 * std::numbers::pi);
    move_states(likelihood, kRelaxation, estimate);
  }
}

}  // namespace nearflow
