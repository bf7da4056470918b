#include "assimilation/estimator.hpp"

namespace nearflow {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// All that is known around the present weights and states.
struct JointEstimator::Expansion {
  std::unique_ptr<Linearised> local;
  Likelihood likelihood;
  Posterior posterior;
  MatrixXd curvature = {};  ///< Its lower triangle. Neither has the prior.
  VectorXd gradient = {};
};

Likelihood JointEstimator::likelihood_of(const Linearised& local) {
  Likelihood likelihood(local, data_, now_.states, now_.noise);
  // A narrow band's loops are mostly set-up.
  work_ += static_cast<double>(likelihood.residuals.size()) *
           std::pow(likelihood.factor.reach() + 30.0, 2);
  return likelihood;
}

std::optional<JointEstimator::Expansion> JointEstimator::expand_here(bool with_slopes) {
  auto local = model_.linearise(now_.weights, now_.states);
  Likelihood likelihood = likelihood_of(*local);
  now_.defects = static_cast<int>(likelihood.residuals.size());
  now_.deviance = likelihood.deviance;
  if (std::isfinite(now_.deviance)) {
    Posterior posterior(local->defects, likelihood);
    Expansion here{std::move(local), std::move(likelihood), std::move(posterior)};
    const auto size = static_cast<int>(now_.weights.size());
    const RowMatrix gram =
        whitened_gram(here.likelihood.factor, here.likelihood.residuals, size,
                      std::bind_front(&Linearised::weight_slopes, here.local.get()));
    work_ += now_.defects * (size + 2.0 * here.likelihood.factor.reach()) * (size / 2.0 + 30);
    here.curvature = gram.topLeftCorner(size, size);
    // Weights that the data cannot tell apart leave it singular.
    here.curvature.diagonal() = here.curvature.diagonal().array() * (1 + 1e-12) + 1e-12;
    here.gradient = gram.row(size).head(size).transpose();
    if (with_slopes)
      here.gradient +=
          here.local->slope_gradient(here.posterior.slope_factors(here.local->defects));
    if (here.gradient.allFinite()) return here;
  }
  now_.cost = now_.deviance = INFINITY;
  return {};
}

VectorXd JointEstimator::precisions() const {
  VectorXd all = VectorXd::Zero(now_.weights.size());
  if (now_.priors.empty()) return all;
  for (int i = 0; const int group : model_.weight_groups()) all(i++) = now_.priors[group].precision;
  for (int i = 0; const double stiffness : model_.weight_stiffness()) all(i++) *= stiffness;
  return all;
}

/// Laplace's evidence, and MacKay's fixed point for each prior.
void JointEstimator::update_priors(const Expansion& here) {
  now_.cost = now_.deviance;
  if (now_.priors.empty()) return;
  const VectorXd precision = precisions();
  const Cholesky root(here.curvature + MatrixXd(precision.asDiagonal()));
  now_.cost += precision.dot(now_.weights.cwiseAbs2()) + root.log_determinant() -
               precision.array().log().sum();
  const MatrixXd inverse = inverse_of_upper(root.lower.transpose());
  std::vector<double> determined(now_.priors.size());
  std::vector<double> squares(now_.priors.size(), 1e-12);
  for (int i = 0; const int group : model_.weight_groups()) {
    determined[group] += 1 - precision(i) * inverse.row(i).squaredNorm();
    squares[group] += std::pow(now_.weights(i), 2) * (precision(i) / now_.priors[group].precision);
    ++i;
  }
  for (std::size_t g = 0; g < determined.size(); ++g) {
    Prior& prior = now_.priors[g];
    prior.precision = std::clamp(determined[g] / squares[g], prior.least, prior.most);
  }
  now_.determined = std::reduce(determined.begin(), determined.end());
}

/// Levenberg-Marquardt. Under a prior it has geodesic acceleration (Transtrum and Sethna), which
/// follows curved valleys. The states follow.
void JointEstimator::step_weights(const Expansion& here, bool with_memory) {
  const bool has_prior = !now_.priors.empty();
  const VectorXd precision = precisions();
  const MatrixXd basis = model_.basis();
  const VectorXd descent = -here.gradient - precision.cwiseProduct(now_.weights);
  // A prior gives the weights a unit. A reach also keeps those that the data leaves free in place.
  const VectorXd units =
      has_prior ? VectorXd::Ones(descent.size()).eval() : here.curvature.diagonal();
  const VectorXd stiffness = precision.array() + 1 / std::pow(stepping_.reach, 2);
  const double most =
      here.likelihood.deviance + precision.dot(now_.weights.cwiseAbs2()) +
      std::max(stepping_.slack, now_.noise.is_deterministic() ? stepping_.entropy_slack : 0);
  const double first_damping = now_.damping;
  for (int attempt = 0; attempt < stepping_.attempts && descent.size() > 0; ++attempt) {
    const Cholesky root(here.curvature + MatrixXd((stiffness + now_.damping * units).asDiagonal()));
    VectorXd step = root.solve(descent);
    if (has_prior) {
      const VectorXd change = model_.linearise(now_.weights + step, now_.states)->defects.values -
                              here.local->defects.values;
      const VectorXd linear = here.curvature.selfadjointView<Eigen::Lower>() * step;
      step -= root.solve(here.local->value_gradient(here.likelihood.factor.solve(change)) - linear);
    }
    if (basis.size() > 0) step = solve_upper(basis, step);
    const VectorXd trial =
        now_.weights + step / std::max(1.0, step.cwiseAbs().maxCoeff() / stepping_.reach);
    const auto local = model_.linearise(trial, now_.states);
    const Likelihood after = likelihood_of(*local);
    if (after.deviance + precision.dot(trial.cwiseAbs2()) < most) {
      now_.weights = trial;
      now_.deviance = after.deviance;
      if (attempt == 0) now_.damping /= stepping_.damping_fall;
      if (with_memory && now_.noise.memory != 0) update_memory(*local, after.deviance);
      return after.move(now_.states, stepping_.relaxation);
    }
    now_.damping = std::max(1e-3, stepping_.damping_rise * now_.damping);
  }
  now_.damping = std::min(std::sqrt(first_damping * now_.damping), 1e8);
  here.likelihood.move(now_.states, stepping_.relaxation);
}

/// A step to the vertex of a parabola, in which the noise that is new at each sample stays as it
/// is.
void JointEstimator::update_memory(const Linearised& local, double deviance) {
  constexpr double kProbe = 0.05;
  const double memory = now_.noise.memory;
  const auto at = [&](double tried) {
    now_.noise.memory = tried;
    return likelihood_of(local).deviance;
  };
  const double below = at(memory - kProbe);
  const double above = at(memory + kProbe);
  const double bend = std::max(above + below - 2 * deviance, 1e-9);
  const double step = std::clamp(kProbe * (below - above) / (2 * bend), -0.2, 0.2);
  now_.noise.memory = std::isfinite(step) ? std::clamp(memory + step, 1e-3, 0.9) : memory;
}

double JointEstimator::used_by_weights() const {
  return now_.priors.empty() ? static_cast<double>((now_.weights.array() != 0).count())
                             : now_.determined;
}

void JointEstimator::update_noise(const Expansion& here, double used) {
  constexpr double kMostProcessNoise = 1e3;
  Noise& noise = now_.noise;
  const auto seen = static_cast<double>(now_.defects - here.likelihood.is_missing.count());
  const NoiseRatios ratios =
      here.posterior.noise_ratios(here.local->defects, here.likelihood, noise.outputs(),
                                  std::max(0.3, 1 - used / std::max(1.0, seen)));
  for (int c = 0; c < noise.outputs(); ++c) {
    double& own = noise.measurement[c];
    if (!noise.is_known) own *= std::clamp(std::sqrt(ratios.measurement[c]), 0.5, 2.0);
    own = std::max(own, noise.least[c]);
    const double factor = std::sqrt(ratios.process[c]);
    if (!noise.holds_process)
      noise.process[c] *=
          std::clamp(factor < 1 ? std::pow(factor, stepping_.fall) : factor, 0.45, 2.0);
    noise.process[c] = std::clamp(noise.process[c], noise.least_process(c),
                                  std::min(kMostProcessNoise, noise.most_share * own));
    if (c < noise.exact_outputs) noise.process[c] = noise.least_process(c);
  }
}

Stop JointEstimator::solve(int most_iterations, const Executor& executor) {
  double before = INFINITY;
  int stalls = 0;
  for (int iteration = 1; iteration <= round_up(most_iterations, stepping_.round); ++iteration) {
    executor.check_interrupt();
    const auto here = expand_here(stepping_.entropy_slack == 0 || !now_.noise.is_deterministic());
    if (!here) return Stop::kBrokeDown;
    const bool ends_round = iteration % stepping_.round == 0;
    if (ends_round) update_priors(*here);
    step_weights(*here, ends_round);
    update_noise(*here, used_by_weights());
    if (!ends_round) continue;
    // Without a prior, the deviance after the step is the whole cost.
    if (now_.priors.empty()) now_.cost = now_.deviance;
    const double least = std::max(stepping_.least_gain, stepping_.least_gain_each * now_.defects);
    stalls = std::abs(std::exchange(before, now_.cost) - now_.cost) < least ? stalls + 1 : 0;
    if (stalls == stepping_.stalls) return Stop::kConverged;
  }
  return Stop::kOutOfIterations;
}

bool JointEstimator::try_weights(const VectorXd& weights, double most) {
  const Likelihood likelihood = likelihood_of(*model_.linearise(weights, now_.states));
  if (!(likelihood.deviance < most)) return false;
  now_.weights = weights;
  now_.deviance = likelihood.deviance;
  likelihood.move(now_.states, stepping_.relaxation);
  return true;
}

void JointEstimator::smooth(int iterations) {
  for (int iteration = 0; iteration < iterations; ++iteration) {
    now_.deviance = INFINITY;
    if (!try_weights(now_.weights, INFINITY)) return;
  }
}

void JointEstimator::adapt_noise(int iterations, const Executor& executor) {
  for (int iteration = 0; iteration < iterations; ++iteration) {
    executor.check_interrupt();
    auto local = model_.linearise(now_.weights, now_.states);
    Likelihood likelihood = likelihood_of(*local);
    now_.defects = static_cast<int>(likelihood.residuals.size());
    now_.deviance = likelihood.deviance;
    if (!std::isfinite(now_.deviance)) return;
    Posterior posterior(local->defects, likelihood);
    likelihood.move(now_.states, stepping_.relaxation);
    update_noise({std::move(local), std::move(likelihood), std::move(posterior)}, 0);
  }
}

double JointEstimator::surprise() {
  const Likelihood likelihood = likelihood_of(*model_.linearise(now_.weights, now_.states));
  const auto seen =
      static_cast<double>(likelihood.residuals.size() - likelihood.is_missing.count());
  return likelihood.factor.whiten(likelihood.residuals).norm() / std::sqrt(std::max(1.0, seen));
}

std::optional<QuadraticModel> JointEstimator::expand(bool moves_noise, bool with_slopes) {
  const auto here = expand_here(with_slopes);
  if (!here) return {};
  const VectorXd precision = precisions();
  const Cholesky root(here->curvature + MatrixXd(precision.asDiagonal()));
  if (!root.lower.allFinite()) {
    now_.deviance = INFINITY;
    return {};
  }
  QuadraticModel near{root.lower.transpose(), {}};
  if (const MatrixXd basis = model_.basis(); basis.size() > 0) near.design *= basis;
  near.target = near.design * now_.weights -
                solve_lower(root.lower, here->gradient + precision.cwiseProduct(now_.weights));
  if (moves_noise) {
    update_noise(*here, used_by_weights());
    now_.deviance = likelihood_of(*here->local).deviance;
  }
  return near;
}

MatrixXd JointEstimator::covariance_of_last(int count) const {
  const Noise& noise = now_.noise;
  const Likelihood likelihood(*model_.linearise(now_.weights, now_.states), data_, now_.states,
                              noise);
  const Defects& weighted = likelihood.weighted;
  const int first = static_cast<int>(likelihood.innovations.size()) - count;
  const int channels = data_.points.dimension;
  const std::vector<double> correlations = noise.correlations();
  MatrixXd prior = MatrixXd::Zero(count, count);
  MatrixXd explained(weighted.slopes.rows(), count);
  for (int j = 0; j < count; ++j) {
    explained.col(j) =
        likelihood.factor.whiten(VectorXd::NullaryExpr(explained.rows(), [&](Eigen::Index i) {
          const int k = first + j - weighted.first[i];
          return k >= 0 && k < weighted.slopes.cols() ? weighted.slopes(i, k) : 0;
        }));
    const int c = (first + j) % channels;
    if (c >= noise.outputs()) continue;
    for (int lag = 0, k = j; lag < std::ssize(correlations) && k >= 0; ++lag, k -= channels) {
      const bool seen = !likelihood.is_missing(first + j) && !likelihood.is_missing(first + k);
      prior(j, k) = prior(k, j) =
          seen ? correlations[lag] *
                     std::pow(noise.deviation(c, now_.states.points.values[first + j]), 2)
               : (lag == 0 ? std::pow(noise.stand_in, 2) : 0);
    }
  }
  return prior - explained.transpose() * explained;
}

}  // namespace nearflow
