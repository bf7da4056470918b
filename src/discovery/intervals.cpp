// The errors and the profile-likelihood intervals of parameters that were fitted by shooting.
#include "core/statistics.hpp"
#include "discovery/fit_by_shooting.hpp"
#include "discovery/free_parameters.hpp"
#include "estimation/shooting/profile.hpp"

namespace nearflow {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// It only keeps the curvature from being singular.
constexpr double kNextToNoPrecision = 1e-7;

/// Those of the parameters that all runs share.
std::vector<std::optional<Profile>> profiles_of(ShootingFit& fit, const Executor& executor) {
  constexpr int kMostRestarts = 3;
  const ShootingProblem& problem = *fit.problem;
  for (int restart = 0;; ++restart) {
    const MatrixXd root = fit.root(kNextToNoPrecision);
    const MatrixXd covariance = product(root, root.transpose());
    std::vector<std::optional<Profile>> all(problem.parameters());
    executor.for_each(problem.parameters(), [&](int k) {
      if (problem.places[0][k] == problem.places.back()[k] && covariance.allFinite())
        all[k] = profile_of(fit, covariance, problem.places[0][k]);
    });
    ShootingFit best = fit;
    for (const auto& own : all) {
      if (own && own->better && own->better->cost < best.cost) best = *own->better;
    }
    // A filter's gains move with the estimate, so its costs are not so exact.
    if (!(best.cost < fit.cost) || fit.level > 0 || restart == kMostRestarts) return all;
    best.polish();
    if (!(best.cost < fit.cost)) return all;
    fit = std::move(best);
  }
}

}  // namespace

void add_intervals(FittedByShooting& fitted, bool with_profiles, const Executor& executor) {
  ShootingFit& fit = fitted.fit;
  FoundEquations& found = fitted.found;
  const std::vector<std::optional<Profile>> profiles =
      with_profiles ? profiles_of(fit, executor)
                    : std::vector<std::optional<Profile>>(fit.problem->parameters());
  const ShootingProblem& problem = *fit.problem;
  const int size = problem.parameters();
  const MatrixXd root = fit.root(kNextToNoPrecision) * std::sqrt(rise_of_interval(fit)) / 1.96;
  // One that differs between the runs stands for their mean.
  VectorXd values = VectorXd::Zero(size);
  VectorXd units(size);
  MatrixXd own_root = MatrixXd::Zero(size, root.cols());
  const auto runs = static_cast<double>(problem.places.size());
  for (int k = 0; k < size; ++k) {
    FoundEquations::Weight& weight =
        found.weights.emplace_back(FoundEquations::Weight{problem.system.parameters[k]});
    const double first = found.system.parameters.at(weight.name);
    units(k) = first != 0 ? std::abs(first) : 1;
    const bool is_own = std::ranges::count(problem.system.protocol.per_run, weight.name) > 0;
    for (const std::vector<int>& places : problem.places) {
      const Coordinate& coordinate = problem.coordinates[places[k]];
      const double place = fit.estimate(places[k]);
      values(k) += coordinate.value(place) / runs;
      own_root.row(k) += coordinate.derivative(place) / runs * root.row(places[k]);
      if (!is_own) continue;
      weight.values.push_back(coordinate.value(place));
      weight.errors.push_back(2 * coordinate.derivative(place) * root.row(places[k]).norm());
    }
    const std::optional<Profile>& profile = profiles[k];
    if (!profile) continue;
    weight.interval = {profile->low, profile->high};
    Points points(2, {});
    for (const auto& [value, rise] : profile->rises) points.push_back(std::array{value, rise});
    fitted.profiles.put(weight.name, extents(points.size(), 2), points.values);
  }
  set_estimates(found, values, own_root);
  for (int k = 0; k < size; ++k) {
    // Both ends of an interval outweigh what the curvature says.
    const auto& interval = found.weights[k].interval;
    if (interval && !std::isnan((*interval)[0] + (*interval)[1])) units(k) = INFINITY;
  }
  find_indistinct(found, units, own_root);
  found.log_likelihood = -fit.deviance / 2;
  for (const ColumnNoise& own : fit.noise)
    found.noise_models.emplace_back(ColumnNoise::kNames[static_cast<int>(own.kind)],
                                    own.kind == ColumnNoise::Kind::kNegativeBinomial
                                        ? std::pow(own.level, -2)
                                    : own.is_known && own.level == 1 ? NAN
                                                                     : own.level);
}

}  // namespace nearflow
