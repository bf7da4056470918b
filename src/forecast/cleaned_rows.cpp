// The readout of each run, and what is put back of residuals that are no white noise.
#include "forecast/cleaned_rows.hpp"

#include <fmt/format.h>
#include <algorithm>
#include <cmath>

#include "core/statistics.hpp"
#include "signal/gaps.hpp"
#include "signal/signal.hpp"
#include "signal/smoothing.hpp"

namespace nearflow {

Points cleaned_rows(const Series& grid, const Series& means, const Readout& readout) {
  Points rows(means.points.dimension, {});
  auto own = means.runs.begin();
  for (const Range& run : grid.runs) {
    if (run.count >= readout.factor)
      rows.push_back(readout.rows_of(means.points.part(*own++), run.count).values);
    rows.values.resize(std::size_t(run.end()) * rows.dimension, NAN);
  }
  return rows;
}

std::string mend_cleaned_rows(const Measurements& grid, bool noise_is_coloured, Points& cleaned) {
  constexpr double kMostCorrelation = 0.2, kLeastResidual = 1e-3;
  Series left = grid.series();
  for (std::size_t i = 0; i < left.points.values.size(); ++i)
    left.points.values[i] -= cleaned.values[i];
  const Series seen = without_gaps(left);
  const Series rows = without_gaps(grid.series());
  const Points smooth = smooth_locally(with_gaps_filled(left)).points;
  std::vector<std::string> names;
  for (int c = 0; c < left.points.dimension; ++c) {
    const double spread = standard_deviation(seen.points.coordinate(c));
    const double correlation = 1 - semivariance(seen, c, 1) / (spread * spread);
    if (!(correlation > kMostCorrelation + 2 / std::sqrt(grid.files.size())) ||
        spread < kLeastResidual * standard_deviation(rows.points.coordinate(c)))
      continue;
    names.push_back(grid.columns[c]);
    if (noise_is_coloured) continue;
    std::vector<double> rough(smooth.size());
    for (std::size_t i = 0; i < smooth.size(); ++i) rough[i] = left.points[i][c] - smooth[i][c];
    std::vector<double> known = rough;
    std::erase_if(known, [](double value) { return std::isnan(value); });
    // Process noise is rough too. Only the nugget of the data's variogram is the measurement's
    // noise.
    const double nugget =
        3 * (semivariance(rows, c, 1) - semivariance(rows, c, 2)) + semivariance(rows, c, 3);
    const double kept = 1 - std::clamp(nugget / std::pow(standard_deviation(known), 2), 0.0, 1.0);
    for (std::size_t i = 0; i < smooth.size(); ++i)
      cleaned[i][c] += smooth[i][c] + (std::isfinite(kept * rough[i]) ? kept * rough[i] : 0);
  }
  if (names.empty()) return "";
  return fmt::format("warning: what the model leaves of {} is no white noise. {}",
                     fmt::join(names, ", "),
                     noise_is_coloured ? "It is taken for correlated noise; if it is a part of the "
                                         "signal, the cleaned rows lack it"
                                       : "Most of that is kept in the cleaned rows, which are thus "
                                         "not the model's own states");
}

}  // namespace nearflow
