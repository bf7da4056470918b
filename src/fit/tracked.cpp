#include "fit/tracked.hpp"

#include <fmt/format.h>

#include "core/error.hpp"
#include "core/linear_algebra.hpp"
#include "core/statistics.hpp"
#include "signal/gaps.hpp"

namespace nearflow {
namespace {

constexpr int kLeastMeans = Readout::kReach + 2;

}  // namespace

Candidate tracked_candidate(const Problem& problem, Structural model, const std::vector<int>& seen,
                            Tracked states, Eigen::VectorXd weights) {
  using Eigen::MatrixXd;
  const int factor = states.factor;
  const Series means = problem.means(factor);
  const int d = means.points.dimension;
  const auto count = static_cast<int>(means.points.size());
  for (int i = 0; i < count; ++i)
    weights(i) = std::isnan(means.points[i][0]) ? 0 : std::sqrt(weights(i));
  MatrixXd design(std::ssize(seen) + 2 * model.angles.rows(), count);
  design << states.smoothed(seen, Eigen::all), model.waves(states.smoothed);
  design = design * weights.asDiagonal();
  const MatrixXd targets =
      MatrixXd::Map(with_gaps_filled(means).points.values.data(), d, count) * weights.asDiagonal();
  MatrixXd normal = design * design.transpose();
  normal.diagonal().array() += 1e-9 * count;
  const MatrixXd fitted = Cholesky(normal).solve(design * targets.transpose()).transpose();
  model.direct(Eigen::all, seen) = fitted.leftCols(std::ssize(seen));
  model.amplitudes = fitted.rightCols(2 * model.angles.rows());

  Candidate result;
  result.freedom = static_cast<double>(design.rows()) / count;
  const Series clean{model.observe(states.smoothed), means.runs};
  result.forecaster.readout = Readout::fit(problem.grid.series(), clean, factor);
  result.cleaned = cleaned_rows(problem.grid.series(), clean, result.forecaster.readout);
  for (int c = 0; c < d; ++c) {
    std::vector<double> misses;
    for (int i = 0; i < problem.size(); ++i) {
      const double miss = std::abs(problem.grid.series().points[i][c] - result.cleaned[i][c]);
      if (!std::isnan(miss)) misses.push_back(miss);
    }
    // By the median, so that glitches do not count.
    result.noise.push_back(problem.rows.noise_is_given
                               ? problem.rows.noise[c]
                               : std::max(1.4826 * median(misses), problem.rows.least_noise[c]));
  }
  const auto shared = result.forecaster.structural = std::make_shared<Structural>(std::move(model));
  result.least_past = kLeastMeans * factor;
  result.launch =
      [&problem, shared, factor, filtered = std::make_shared<MatrixXd>(std::move(states.filtered)),
       root = RowMatrix(states.root)](const std::vector<Range>& pasts, bool /*uncertain*/) {
        std::vector<Launch> launches;
        for (const Range& past : pasts) {
          // Means are counted back from the end of each run.
          int end = 0;
          int after = 0;
          for (const Range& run : problem.grid.series().runs) {
            if (run.first >= past.end()) break;
            end += run.count / factor;
            after = run.end() - past.end();
          }
          end -= divide_up(after, factor);
          const Eigen::VectorXd state = filtered->col(end - 1);
          launches.push_back(
              {{state.begin(), state.end()},
               {root.data(), root.data() + root.size()},
               shared->observe(filtered->middleCols(end - Readout::kReach, Readout::kReach)),
               round_up(after, factor) - after});
        }
        return launches;
      };
  return result;
}

Series means_for_rival(const Forecaster& forecaster, const Measurements& grid) {
  const int factor = forecaster.readout.factor;
  if (grid.series().longest_run() < kLeastMeans * factor)
    throw InputError(
        fmt::format("too little data: this model needs a run of {} rows", kLeastMeans * factor));
  return means_from_end(
      {forecaster.structural->scaling.standardise(grid.series().points), grid.series().runs},
      factor);
}

void launch_rival(const Series& rows, const Eigen::MatrixXd& states, const RowMatrix& root,
                  Followed& followed) {
  if (rows.runs.back().count < kLeastMeans * followed.forecaster.readout.factor) return;
  const Eigen::VectorXd state = states.rightCols(1);
  followed.launch = {{state.begin(), state.end()},
                     {root.data(), root.data() + root.size()},
                     followed.forecaster.structural->observe(states.rightCols(Readout::kReach))};
}

}  // namespace nearflow
