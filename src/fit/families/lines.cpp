// A sum of spectral lines that leaves only noise: a periodic or quasi-periodic signal.
#include <fmt/format.h>

#include <numbers>

#include "fit/family.hpp"
#include "fit/structural_candidate.hpp"
#include "signal/simple_models.hpp"

namespace nearflow {

std::vector<Candidate> fit_lines(const Contest& contest, const Executor& executor) {
  constexpr int kMostSamples = 1 << 15, kMostLines = 128;
  const Problem& problem = contest.problem.at_own_times();
  const int factor =
      problem.is_at_own_times
          ? 1
          : std::max(1, static_cast<int>(std::fmin(problem.period, problem.oscillation) / 10));
  const Series means = problem.means(factor);
  const auto count = static_cast<int>(means.points.size());
  // Other runs have other phases, which is left to the noisy cycle.
  const std::vector<double> times = steps_from_start(means, problem.grid.dt);
  const bool is_one_clock =
      !times.empty() && std::ranges::is_sorted(times) && problem.grid.files.back() == 0;
  if ((means.runs.size() > 1 && !is_one_clock) || count < kLeastRows / 2) return {};
  const Points searched = means.points.part({0, std::min(count, kMostSamples)});
  std::vector<double> frequencies;
  for (int c = 0; c < searched.dimension; ++c) {
    executor.check_interrupt();
    const Repetition found = fit_repetition(
        searched.coordinate(c),
        {times.begin(), times.begin() + std::min<long>(std::ssize(times), kMostSamples)},
        !problem.rows.is_faithful);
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
  const auto forecaster = std::make_shared<LinesForecaster>();
  Structural& model = forecaster->model = {2, problem.scaling};
  model.transition(0, 1) = 1;
  model.angles.setZero(std::ssize(frequencies), 2);
  model.angles.col(0) = Eigen::VectorXd::Map(frequencies.data(), std::ssize(frequencies));
  Eigen::MatrixXd states = Eigen::MatrixXd::Ones(2, count);
  for (int i = 0; i < count; ++i) states(0, i) = times.empty() ? i : times[i];
  Candidate result =
      tracked_candidate(problem, forecaster, {1}, {factor, states, states, Eigen::Matrix2d::Zero()},
                        Eigen::VectorXd::Ones(count));
  result.freedom = 3.0 * static_cast<double>(frequencies.size()) / count;
  // Its band is the error of its parameters, which is largest at the ends of the data.
  for (int c = 0; c < searched.dimension; ++c) {
    double& error = forecaster->readout.error[c];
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
  result.home = contest.problem.timed;
  return {result};
}

}  // namespace nearflow
