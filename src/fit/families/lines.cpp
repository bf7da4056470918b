// A sum of spectral lines that leaves only noise: a periodic or quasi-periodic signal.
#include <fmt/format.h>

#include <numbers>

#include "core/linear_algebra.hpp"
#include "core/statistics.hpp"
#include "fit/family.hpp"
#include "fit/tracked.hpp"
#include "signal/gaps.hpp"
#include "signal/simple_models.hpp"
#include "signal/smoothing.hpp"

namespace nearflow {

std::vector<Candidate> fit_lines(const Contest& contest, const Executor& executor) {
  constexpr int kMostSamples = 1 << 15, kMostLines = 128;
  const Problem& problem = contest.problem;
  const int factor =
      std::max(1, static_cast<int>(std::fmin(problem.period, problem.oscillation) / 10));
  const Series means = problem.means(factor);
  const auto count = static_cast<int>(means.points.size());
  // Other runs have other phases, which is left to the noisy cycle.
  if (problem.grid.series().runs.size() > 1 || count < kLeastRows / 2) return {};
  const Points searched = means.points.part({0, std::min(count, kMostSamples)});
  std::vector<double> frequencies;
  for (int c = 0; c < searched.dimension; ++c) {
    executor.check_interrupt();
    const Repetition found = fit_repetition(searched.coordinate(c));
    if (!found.is_complete) return {};
    const std::vector<double> known = frequencies;
    for (const double frequency : found.frequencies) {
      if (std::ranges::none_of(
              known, [&](double other) { return std::abs(other - frequency) * count < 0.1; }))
        frequencies.push_back(frequency);
    }
  }
  if (frequencies.empty() || std::ssize(frequencies) > kMostLines) return {};

  // The state is the time, and a one.
  Structural model(2, problem.scaling);
  model.transition(0, 1) = 1;
  model.angles.setZero(std::ssize(frequencies), 2);
  model.angles.col(0) = Eigen::VectorXd::Map(frequencies.data(), std::ssize(frequencies));
  Eigen::MatrixXd states = Eigen::MatrixXd::Ones(2, count);
  states.row(0).setLinSpaced(0, count - 1);
  Candidate result = tracked_candidate(problem, std::move(model), {1},
                                       {factor, states, states, Eigen::Matrix2d::Zero()},
                                       Eigen::VectorXd::Ones(count));
  result.freedom = 3.0 * static_cast<double>(frequencies.size()) / count;
  // Its band is the error of its parameters, which is largest at the ends of the data.
  for (int c = 0; c < searched.dimension; ++c) {
    double& error = result.forecaster.readout.error[c];
    error = std::hypot(error, result.noise[c] * std::sqrt(2 * result.freedom / factor));
  }
  const double period =
      2 * std::numbers::pi / std::ranges::min(frequencies) * factor * problem.grid.dt;
  result.description = fmt::format(
      "a signal that repeats itself, with {} spectral line{} and periods of up to {:.4g}",
      frequencies.size(), frequencies.size() > 1 ? "s" : "", period);
  result.measures = {{"period", period}};
  result.leaves_only_noise = result.is_regular = true;
  result.exponents = result.errors = {0};
  return {result};
}

/// The frequencies stay. Each run has phases of its own, under a prior of the fitted sizes.
Followed follow_lines(const StoredFit& fit, const Measurements& grid,
                      const Executor& /*executor*/) {
  constexpr double kMostChange = 0.2, kMostGrowthOfNoise = 1.5;
  using Eigen::MatrixXd;
  Followed result{fit.forecaster};
  const Series means = means_for_rival(fit.forecaster, grid);
  const Structural& fitted = *fit.forecaster.structural;
  const int factor = fit.forecaster.readout.factor;
  const Eigen::Index waves = fitted.amplitudes.cols();
  const auto sizes_of = [&](const Structural& model, int c) {
    return MatrixXd(model.amplitudes.row(c)).reshaped(2, waves / 2).colwise().norm().eval();
  };
  Structural model = fitted;
  Series clean = means.part({});
  MatrixXd states;
  for (const Range& run : means.runs) {
    states.setOnes(2, run.count);
    states.row(0).setLinSpaced(0, run.count - 1);
    MatrixXd design(1 + waves, run.count);
    design << states.row(1), model.waves(states);
    const Series own = means.part(run);
    for (int i = 0; i < run.count; ++i) design.col(i) *= std::isnan(own.points[i][0]) ? 0 : 1;
    const MatrixXd normal = design * design.transpose();
    const Points filled = with_gaps_filled(own).points;
    for (int c = 0; c < grid.dimension(); ++c) {
      const double variance = std::pow(fit.noise[c] / fitted.scaling.std[c], 2) / factor + 1e-12;
      MatrixXd held = normal;
      held.diagonal().tail(waves).array() +=
          variance / (sizes_of(fitted, c).replicate(2, 1).reshaped().array().square() + variance);
      const MatrixXd weights = Cholesky(held).solve(
          design * Eigen::VectorXd::Map(filled.coordinate(c).data(), run.count));
      model.direct(c, 1) = weights(0);
      model.amplitudes.row(c) = weights.bottomRows(waves).transpose();
      if (run.count > 4 * waves && run.count * factor > 4 * fit.period &&
          (sizes_of(model, c) - sizes_of(fitted, c)).norm() >
              kMostChange * sizes_of(fitted, c).norm())
        result.misfit = "its spectral lines are not those of the fitted recording";
    }
    clean.append(Series::of_equal_runs(model.observe(states), run.count));
  }
  result.cleaned = cleaned_rows(grid.series(), clean, fit.forecaster.readout);
  const std::vector<double> rough = smooth_locally(with_gaps_filled(grid.series())).noise;
  for (int c = 0; c < grid.dimension(); ++c) {
    std::vector<double> misses;
    for (std::size_t i = 0; i < result.cleaned.size(); ++i) {
      const double miss = std::abs(grid.series().points[i][c] - result.cleaned[i][c]);
      if (!std::isnan(miss)) misses.push_back(miss);
    }
    if (1.4826 * median(misses) > kMostGrowthOfNoise * std::max(fit.noise[c], rough[c]))
      result.misfit = "the fitted spectral lines leave more of it than its noise";
  }
  result.forecaster.structural = std::make_shared<Structural>(std::move(model));
  launch_rival(grid.series(), states, Eigen::Matrix2d::Zero(), result);
  return result;
}

}  // namespace nearflow
