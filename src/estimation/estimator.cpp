// One iteration: a step of the weights, of the states and of the noises.
#include "estimation/estimator.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

namespace nearflow {

using Eigen::MatrixXd;
using Eigen::VectorXd;

void JointEstimator::count_factorisation(const Whitener& here) {
  // A narrow band's loops are mostly set-up.
  work_ += here.defects * std::pow(here.bandwidth + 30.0, 2);
}

std::unique_ptr<Whitener> JointEstimator::whiten(bool for_weights) {
  std::unique_ptr<Whitener> here = model_.whitener(data_, now_, for_weights, executor_);
  if (here) {
    count_factorisation(*here);
    now_.defects = here->defects;
    now_.deviance = here->deviance;
    if (std::isfinite(now_.deviance)) return here;
  }
  now_.cost = now_.deviance = INFINITY;
  return {};
}

/// With the prior.
std::optional<NormalEquations> JointEstimator::normal_equations(Whitener& here,
                                                                bool through_covariance) {
  const auto size = static_cast<double>(now_.weights.size());
  work_ += here.defects * (size + 2 * here.bandwidth) * (size / 2 + 30);
  NormalEquations own = here.normal_equations(through_covariance);
  const VectorXd precision = precisions();
  own.curvature.diagonal() += precision;
  own.descent -= precision.cwiseProduct(now_.weights);
  if (own.descent.allFinite()) return own;
  now_.cost = now_.deviance = INFINITY;
  return {};
}

VectorXd JointEstimator::precisions() const {
  VectorXd all = VectorXd::Zero(now_.weights.size());
  if (now_.priors.empty()) return all;
  for (int i = 0; const int group : model_.weight_groups) all(i++) = now_.priors[group].precision;
  for (int i = 0; const double stiffness : model_.weight_stiffness) all(i++) *= stiffness;
  return all;
}

/// Laplace's evidence, and MacKay's fixed point for each prior.
void JointEstimator::update_priors(const MatrixXd& curvature) {
  const VectorXd precision = precisions();
  const Cholesky root(curvature);
  now_.cost = now_.deviance + precision.dot(now_.weights.cwiseAbs2()) + root.log_determinant() -
              precision.array().log().sum();
  const VectorXd variances = inverse_of_upper(root.lower.transpose()).rowwise().squaredNorm();
  std::vector<double> determined(now_.priors.size());
  std::vector<double> squares(now_.priors.size(), 1e-12);
  for (int i = 0; const int group : model_.weight_groups) {
    determined[group] += 1 - precision(i) * variances(i);
    squares[group] += std::pow(now_.weights(i), 2) * (precision(i) / now_.priors[group].precision);
    ++i;
  }
  for (std::size_t g = 0; g < determined.size(); ++g) {
    Prior& prior = now_.priors[g];
    prior.precision = std::clamp(determined[g] / squares[g], prior.least, prior.most);
  }
  now_.determined = std::reduce(determined.begin(), determined.end());
}

/// A step to the vertex of a parabola, in which the noise that is new at each sample stays as it
/// is.
void JointEstimator::update_memory(const Whitener& here) {
  constexpr double kProbe = 0.05;
  const double memory = now_.noise.memory;
  const auto at = [&](double tried) {
    now_.noise.memory = tried;
    count_factorisation(here);
    return here.deviance_under(now_.noise);
  };
  const double below = at(memory - kProbe);
  const double above = at(memory + kProbe);
  const double bend = std::max(above + below - 2 * here.deviance, 1e-9);
  const double step = std::clamp(kProbe * (below - above) / (2 * bend), -0.2, 0.2);
  now_.noise.memory = std::isfinite(step) ? std::clamp(memory + step, 1e-3, 0.9) : memory;
}

void JointEstimator::update_noise(Whitener& here, bool has_fitted_weights) {
  const double used = now_.priors.empty() ? static_cast<double>((now_.weights.array() != 0).count())
                                          : now_.determined;
  // The share of the residuals that the weights have not used up.
  const double freedom =
      has_fitted_weights ? std::max(0.3, 1 - used / std::max(1, here.defects - here.missing)) : 1;
  NoiseRatios ratios = here.noise_ratios();
  for (auto* part : {&ratios.measurement, &ratios.process}) {
    for (double& ratio : *part) ratio /= freedom;
  }
  stepping_.noise.apply(ratios, now_.noise);
}

Stop JointEstimator::solve(int most_iterations, Moves moves) {
  const bool moves_weights = moves == Moves::kWeightsToo && now_.weights.size() > 0;
  const bool has_prior = moves_weights && !now_.priors.empty();
  std::unique_ptr<Whitener> here;
  std::unique_ptr<Whitener> after;
  MatrixXd curvature;  // Without the prior.
  bool through_covariance = false;
  int iteration = 0;
  int stalls = 0;
  double before = INFINITY;
  const auto ends_round = [&] { return iteration % stepping_.round == 0; };

  const auto expand = [&]() -> std::optional<NormalEquations> {
    ++iteration;
    after.reset();
    here.reset();
    here = whiten(moves_weights);
    if (!here || !moves_weights) return here ? std::optional(NormalEquations()) : std::nullopt;
    through_covariance = !stepping_.holds_covariance &&
                         (stepping_.entropy_slack == 0 || !now_.noise.is_deterministic());
    std::optional<NormalEquations> own = normal_equations(*here, through_covariance);
    if (!own) return own;
    // A prior gives the weights a unit.
    own->metric =
        has_prior ? VectorXd::Ones(own->descent.size()).eval() : own->curvature.diagonal();
    if (has_prior) {
      VectorXd change = -precisions();
      (curvature = own->curvature).diagonal() += change;
      if (ends_round()) update_priors(own->curvature);
      change += precisions();
      own->curvature.diagonal() += change;
      own->descent -= change.cwiseProduct(now_.weights);
    }
    // A bound also keeps the weights that the data leaves free in place.
    own->curvature.diagonal().array() += 1 / std::pow(stepping_.step_bound, 2);
    return own;
  };

  const auto try_step = [&](VectorXd step, const Cholesky& damped) {
    // Geodesic acceleration (Transtrum and Sethna 2012) follows curved valleys.
    if (const VectorXd change =
            has_prior ? here->projected_change(now_.weights + step) : VectorXd();
        change.size() > 0)
      step -= damped.solve(change - curvature.selfadjointView<Eigen::Lower>() * step);
    if (model_.basis.size() > 0) step = solve_upper(model_.basis, step);
    const VectorXd trial =
        now_.weights + step / std::max(1.0, step.cwiseAbs().maxCoeff() / stepping_.step_bound);
    after = here->with_weights(trial);
    count_factorisation(*after);
    const double slack =
        std::max(stepping_.slack, now_.noise.is_deterministic() ? stepping_.entropy_slack : 0);
    if (!(after->deviance + precisions().dot(trial.cwiseAbs2() - now_.weights.cwiseAbs2()) <
          here->deviance + slack))
      return false;
    now_.weights = trial;
    now_.deviance = after->deviance;
    return true;
  };

  const auto has_converged = [&](bool has_stepped) {
    Whitener& last = has_stepped ? *after : *here;
    if (has_stepped && ends_round() && now_.noise.memory != 0) update_memory(last);
    last.move(now_.states, stepping_.relaxation);
    // The gradient through C has already paid for the posterior before the step.
    if (moves != Moves::kStates)
      update_noise(through_covariance ? *here : last, moves == Moves::kWeightsToo);
    if (!ends_round()) return false;
    if (!has_prior) now_.cost = now_.deviance;
    const double least = std::max(stepping_.least_gain, stepping_.least_gain_each * now_.defects);
    stalls = std::abs(std::exchange(before, now_.cost) - now_.cost) < least ? stalls + 1 : 0;
    return stalls == stepping_.stalls;
  };
  return minimise({expand, try_step, has_converged}, round_up(most_iterations, stepping_.round),
                  executor_, stepping_.damping, &now_.damping);
}

bool JointEstimator::smooth(int iterations) {
  for (int iteration = 0; iteration < iterations; ++iteration) {
    const auto here = whiten(false);
    if (!here) return false;
    here->move(now_.states, stepping_.relaxation);
  }
  return true;
}

double JointEstimator::surprise() {
  const auto here = whiten(false);
  return here ? std::sqrt(here->squares / std::max(1, here->defects - here->missing)) : NAN;
}

std::optional<QuadraticModel> JointEstimator::expand(bool moves_noise, bool through_covariance) {
  const auto here = whiten(true);
  const auto own = here ? normal_equations(*here, through_covariance) : std::nullopt;
  auto near = own ? QuadraticModel::of(*own, now_.weights, model_.basis) : std::nullopt;
  if (!near) now_.deviance = INFINITY;
  if (near && moves_noise) {
    update_noise(*here, true);
    count_factorisation(*here);
    now_.deviance = here->deviance_under(now_.noise);
  }
  return near;
}

std::vector<double> JointEstimator::gains_of_process_noise() {
  const auto here = whiten(false);
  std::vector<double> gains(now_.noise.outputs(), INFINITY);
  executor_.for_each(here ? now_.noise.outputs() : 0, [&](int c) {
    Noise other = now_.noise;
    other.process[c] = other.least_process(c);
    gains[c] = here->deviance_under(other) - here->deviance;
  });
  return gains;
}

}  // namespace nearflow
