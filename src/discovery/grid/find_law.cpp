// The three ways to a local law.
#include "discovery/grid/find_law.hpp"

#include <fmt/format.h>

#include "core/settings.hpp"
#include "discovery/fitted_field.hpp"
#include "dynamics/grid/grid_equations.hpp"

namespace nearflow {

Equations LawProblem::form() const {
  Equations own{variables, {}};
  own.step = is_map ? movie.dt : 0;
  own.grid.assign(movie.grid.shape.begin(), movie.grid.shape.end());
  for (std::size_t axis = 0; axis < movie.grid.spacing.size(); ++axis)
    own.length.push_back(movie.grid.spacing[axis] * own.grid[axis]);
  own.radius = movie.grid.is_field() ? radius : 0;

  return own;
}

GridSystem LawProblem::system() const {
  const Equations own = form();
  return {movie.grid, {}, {}, {}, own.step, own.radius > 0 ? own.radius : kMostRadius};
}

GridEstimate LawProblem::start(GridSystem law, const Executor& executor) const {
  GridEstimate estimate(std::move(law), is_map ? interpolated(movie) : wiener.smoothed,
                        noise.empty() ? wiener.noise : noise, wiener.noise);
  estimate.noise.is_known = !noise.empty();
  const Points defects = GridModel(movie, estimate, executor).defects();
  const std::vector<std::uint32_t> starts = movie.rows.window_starts(1);
  for (std::size_t c = 0; c < variables.size() && defects.size() > 0; ++c) {
    std::vector<double> sizes;
    for (std::size_t t = 0; t < starts.size(); ++t) {
      for (std::size_t i = c; i < defects[t].size(); i += variables.size()) {
        if (!is_map ||
            !std::isnan(movie.rows.points[starts[t]][i] + movie.rows.points[starts[t] + 1][i]))
          sizes.push_back(std::fmin(std::abs(defects[t][i]), 1e300));
      }
    }
    if (sizes.empty()) continue;
    std::ranges::nth_element(sizes, sizes.begin() + std::ssize(sizes) / 2);
    const double typical = 1.5 * sizes[sizes.size() / 2] + 1e-6 * wiener.noise[c];
    // A map's chaos is as white as its noise, so only the law can tell them apart.
    if (is_map && noise.empty()) estimate.noise.measurement[c] = typical / 2;
    estimate.noise.process[c] = std::max(typical / 2, estimate.noise.measurement[c] / 10);
  }
  return estimate;
}

void FoundLaw::appraise(const Movie& movie, const Executor& executor) {
  // Clean data shows a solver's own errors.
  constexpr double kErrorOfSolvers = 2e-3;
  constexpr double kHardlyAny = 2.5 * GridEstimate::kLeastProcess;
  const int m = movie.grid.components;
  Points changes(movie.grid.size(), {});
  for (const std::uint32_t t : movie.rows.window_starts(1)) {
    for (int i = 0; i < changes.dimension; ++i)
      changes.values.push_back(estimate.states.points[t + 1][i] - estimate.states.points[t][i]);
  }
  const Scaling change = component_scaling(changes, m);
  std::vector<std::string> short_equations;
  std::vector<double> gains;
  missed_share = 0;
  leaves_only_noise = is_shadowed;
  for (int c = 0; c < m; ++c) {
    const double share = estimate.noise.process[c] / std::hypot(change.mean[c], change.std[c]);
    missed_share = std::fmax(missed_share, share);
    if (estimate.noise.process[c] < kHardlyAny * estimate.noise.measurement[c] ||
        share < kErrorOfSolvers)
      continue;
    // Near zero, the estimate of a process noise scatters widely.
    if (is_shadowed && gains.empty())
      gains = GridModel(movie, estimate, executor).estimator().gains_of_process_noise();
    if (is_shadowed && gains[c] < kLeastGainOfProcessNoise) continue;
    leaves_only_noise = false;
    if (equations) short_equations.push_back(equations->system.variables[c]);
  }
  if (!equations) return;
  equations->short_equations = short_equations;
  equations->is_nearly_right = is_shadowed && missed_share < kMostMissedOfApproximation;
  if (!leaves_only_noise)
    equations->shortfall =
        is_shadowed
            ? fmt::format("they miss {:.2g}% of the change from row to row", 100 * missed_share)
            : "they are a regression's, and no orbit of theirs could be laid through the data";
}

void FoundLaw::conclude(const Movie& movie, const Executor& executor) {
  appraise(movie, executor);
  const auto near =
      is_shadowed ? GridModel(movie, estimate, executor).estimator().expand(false) : std::nullopt;
  const Eigen::Index size = estimate.weights.size();
  if (near) root = near->root();
  set_estimates(*equations, estimate.weights,
                near ? root : Eigen::MatrixXd::Constant(size, size, NAN));
}

FoundLaw fit_grid_equations(const LawProblem& problem, const Equations& given,
                            const std::vector<std::string>& fixed, const Executor& executor) {
  const auto found = std::make_shared<FoundEquations>();
  Equations& system = found->system = given;
  system.grid = problem.form().grid;
  system.length = problem.form().length;
  system.ends.clear();
  if (problem.radius > 0) system.radius = problem.radius;
  if (system.step > 0) system.step = problem.movie.dt;
  std::vector<std::string> free;
  for (const auto& [name, value] : system.parameters) {
    if (std::ranges::count(fixed, name) == 0)
      free.push_back(found->weights.emplace_back(FoundEquations::Weight{name, value}).name);
  }
  FoundLaw law{problem.start(system_on_grid(system, free), executor), found};
  for (const Feature& feature : law.estimate.form.features)
    law.radius = std::max(law.radius, feature.derivatives() > 0 ? law.estimate.form.radius
                                                                : feature.stencil_radius());
  law.is_shadowed =
      GridModel(problem.movie, law.estimate, executor).solve(kMostIterations, Moves::kWeightsToo);
  if (!law.is_shadowed)
    throw SettingError("system.parameters",
                       "with these first values the equations blow up on the data, or are too "
                       "stiff. Give values nearer the truth");
  law.conclude(problem.movie, executor);
  // What the others can make up for, within its own size, is not determined.
  for (FoundEquations::Weight& weight : found->weights) {
    if (!(weight.error <
          1e3 * (std::abs(weight.value) + std::abs(given.parameters.at(weight.name)) + 1)))
      weight.error = NAN;
  }
  return law;
}

}  // namespace nearflow
