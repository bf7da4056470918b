// The laws that compete on a grid, and the rows that they are fitted to.
#include "fit/grid/grid_laws.hpp"

#include <fmt/format.h>

#include "core/error.hpp"
#include "core/fourier.hpp"
#include "dynamics/grid/grid_equations.hpp"
#include "signal/grid/ends.hpp"

namespace nearflow {
namespace {

/// It holds twice the signal's band, so that products have no aliases, and all of its tail.
Grid working_grid(const Movie& whole, const Executor& executor) {
  constexpr double kValuesForBand = 1e6, kWorthwhile = 0.8;
  constexpr int kLeastSites = 2 * kMostRadius + 4;
  if (!whole.grid.is_field() || whole.is_open[0] || whole.share_seen() < 1) return whole.grid;
  const Wiener wiener(whole.part(whole.sample(kValuesForBand)), executor);
  std::vector<int> shape = whole.grid.shape;
  for (int axis = 0; axis < whole.grid.axes(); ++axis) {
    const int enough = fourier_size(std::max(
        kLeastSites, static_cast<int>(std::ceil(
                         2 * std::max(2 * wiener.edge[axis], wiener.end[axis]) * shape[axis]))));
    if (enough <= kWorthwhile * shape[axis]) shape[axis] = enough;
  }
  return regridded(whole.grid, shape);
}

/// A flow keeps most of its correlation from one row's lag to two.
bool looks_like_map(const Movie& movie) {
  const std::vector<double> means =
      component_scaling(movie.rows.points, movie.grid.components).mean;
  std::array<double, 3> sums{};
  for (const std::uint32_t t : movie.rows.window_starts(2)) {
    for (int i = 0; i < movie.grid.size(); ++i) {
      const auto at = [&](int lag) {
        return movie.rows.points[t + lag][i] - means[i % means.size()];
      };
      for (int lag = 0; lag < 3 && !std::isnan(at(0) + at(1) + at(2)); ++lag)
        sums[lag] += at(0) * at(lag);
    }
  }
  return !movie.grid.is_field() &&
         !(sums[1] > 0.2 * sums[0] && sums[2] > 0.4 * sums[1] && sums[2] < 1.02 * sums[1]);
}

/// One way to see the rows, with the terms that it gives.
struct View {
  View(const Recording& rows, const Movie& whole, const Grid& grid, const Executor& executor)
      : working(grid),
        sample(sample_on(whole, grid, executor)),
        wiener(sample, executor),
        problem{sample, wiener, rows.components} {
    for (std::size_t c = 0; rows.noise_is_given && c < rows.noise.size(); ++c)
      problem.noise.push_back(
          std::max(rows.noise[c] * std::sqrt(1.0 * grid.sites() / whole.grid.sites()),
                   1e-3 * wiener.noise[c]));
  }

  static Movie sample_on(const Movie& whole, const Grid& grid, const Executor& executor) {
    if (grid == whole.grid) return whole.part(whole.sample(kValuesOfSample));
    const Movie all{grid,
                    {resampled(whole.rows.points, whole.grid, grid, executor), whole.rows.runs},
                    whole.dt,
                    whole.is_open};
    return all.part(all.sample(kValuesOfSample));
  }

  Grid working;
  Movie sample;
  Wiener wiener;
  LawProblem problem;
  FoundLaw terms;
};

}  // namespace

GridLaws::GridLaws(const Recording& rows, Movie whole, const FitPlan& plan,
                   const Executor& executor, const FitProgress& progress) {
  Grid& grid = whole.grid;
  if (plan.equations && grid.ends.empty()) grid.ends = grid_of(*plan.equations).ends;
  if (!grid.ends.empty() && !whole.is_open[0])
    throw InputError("these equations have ends, so give --boundary open");
  const bool guesses = whole.is_open[0] && grid.ends.empty();
  if (guesses) grid.ends = likely_ends(whole);
  fit(rows, whole, plan, executor, progress);
  // Ends that were guessed stand only if a law then leaves nothing but noise.
  if (!guesses || grid.ends.empty() || found[0].second.leaves_only_noise) return;
  grid.ends.clear();
  found.clear();
  fit(rows, whole, plan, executor, progress);
}

void GridLaws::fit(const Recording& rows, const Movie& whole, const FitPlan& plan,
                   const Executor& executor, const FitProgress& progress) {
  auto view = std::make_unique<View>(
      rows, whole, plan.radius > 0 ? whole.grid : working_grid(whole, executor), executor);
  view->problem.radius = plan.radius;
  if (plan.equations) {
    progress.stage("fitting the parameters", 0);
    view->problem.is_map = plan.equations->step > 0;
    found.emplace_back("equations", fit_grid_equations(view->problem, *plan.equations,
                                                       plan.equations->fixed, executor));
  } else {
    progress.stage("seeking terms", 0);
    const LibrarySpec library = plan.library.value_or(LibrarySpec());
    view->problem.is_map = looks_like_map(view->sample);
    view->terms = find_grid_terms(view->problem, library, executor);
    const bool is_field = whole.grid.is_field();
    // Much data is a simulation's, with the narrowest differences. A lattice may step, or flow.
    if (is_field ? plan.radius == 0 && view->terms.may_mend_differences
                 : !view->terms.leaves_only_noise) {
      auto other = std::make_unique<View>(rows, whole, whole.grid, executor);
      other->problem.radius = is_field ? 1 : plan.radius;
      other->problem.is_map = !is_field && !view->problem.is_map;
      const FoundLaw& own = other->terms = find_grid_terms(other->problem, library, executor);
      const FoundLaw& first = view->terms;
      const bool is_shorter = own.equations->weights.size() < first.equations->weights.size();
      if (own.leaves_only_noise
              ? !first.leaves_only_noise || is_shorter
              : !is_field && is_shorter && own.estimate.deviance < first.estimate.deviance)
        view = std::move(other);
    }
    if (plan.tries("terms")) found.emplace_back("terms", view->terms);
    if (plan.tries("network") && (plan.names("network") || !view->terms.leaves_only_noise)) {
      progress.stage("fitting a local network", 0);
      FoundLaw network = fit_local_network(view->problem, view->terms, plan.seed, executor);
      // It pays for each weight, as terms do.
      const auto values = static_cast<double>(view->sample.values().size());
      const double penalty =
          static_cast<double>(network.estimate.weights.size()) * std::log(values) / values;
      const bool leads = !view->terms.leaves_only_noise &&
                         network.estimate.deviance + penalty < view->terms.estimate.deviance;
      if (!network.is_shadowed && found.empty())
        throw InputError("no local network could be laid through this data");
      if (network.is_shadowed)
        found.emplace(leads ? found.begin() : found.end(), "network", std::move(network));
    }
  }
  working = view->working;
  signal_share = view->wiener.signal_share;
  sample = std::move(view->sample);
}

}  // namespace nearflow
