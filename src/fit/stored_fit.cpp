#include "fit/stored_fit.hpp"

#include "fit/family.hpp"
#include "fit/grid/grid_fit.hpp"
#include "signal/gaps.hpp"
#include "signal/latent.hpp"
#include "signal/mixing.hpp"

namespace nearflow {
namespace {

/// Noisier channels leave more, but it stays white.
std::string misfit_of_channels(const Mixing& mixing, const Series& channels) {
  constexpr double kMostGrowth = 0.15;
  const Mixing::Rest rest = mixing.rest_of(channels);
  return rest.correlation * rest.size * rest.size >
                 2 * mixing.correlation + kMostGrowth + 3 / std::sqrt(channels.points.values.size())
             ? "its columns are other mixtures than those of the fitted recording"
             : "";
}

}  // namespace

std::optional<Range> StoredFit::last_rows(const Series& grid, int least) const {
  const Range run = grid.runs.back();
  if (run.count < least) return {};
  const int count = std::min(run.count, std::max(Problem::past(period), least));
  return Range{run.end() - count, count};
}

Followed follow(const StoredFit& fit, Measurements measured, const Executor& executor) {
  if (fit.forecaster.on_grid) return follow_on_grid(fit, std::move(measured), executor);
  const std::shared_ptr<const Mixing>& mixing = fit.forecaster.mixing;
  const std::string of_channels = mixing ? misfit_of_channels(*mixing, measured.series()) : "";
  if (mixing) measured = in_latent_variables(std::move(measured), mixing);
  Measurements grid = bridge_gaps(measured, Problem::longest_gap(fit.period));
  Followed result = family_of(fit.kind).follow(fit, grid, executor);
  if (!of_channels.empty()) result.misfit = of_channels;
  if (!result.misfit.empty())
    result.notes.push_back("warning: this data does not fit the model: " + result.misfit);
  if (fit.mends_rows || !result.misfit.empty()) {
    const std::string warning = mend_cleaned_rows(grid, fit.noise_is_coloured, result.cleaned);
    if (!warning.empty()) result.notes.push_back(warning);
  }
  if (mixing) result.cleaned = mixing->restore(result.cleaned);
  result.grid = std::move(grid);
  return result;
}

}  // namespace nearflow
