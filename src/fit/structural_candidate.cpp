// A structural time-series model as a candidate.
#include "fit/structural_candidate.hpp"

#include <fmt/format.h>

#include "core/linear_algebra.hpp"
#include "forecast/cleaned_rows.hpp"
#include "signal/gaps.hpp"

namespace nearflow {

Candidate tracked_candidate(const Problem& problem,
                            const std::shared_ptr<StructuralForecaster>& forecaster,
                            const std::vector<int>& seen, Tracked states,
                            const Eigen::VectorXd& weights) {
  using Eigen::MatrixXd;
  Structural& model = forecaster->model;
  const int factor = states.factor;
  const Series means = problem.means(factor);
  const int d = means.points.dimension;
  const auto count = static_cast<int>(means.points.size());
  MatrixXd all(std::ssize(seen) + 2 * model.angles.rows(), count);
  all << states.smoothed(seen, Eigen::all), model.waves(states.smoothed);
  const Points filled = with_gaps_filled(means).points;
  MatrixXd fitted(d, all.rows());
  MatrixXd design;
  Eigen::VectorXd roots;
  std::optional<Cholesky> normal;
  for (int c = 0; c < d; ++c) {
    const Eigen::VectorXd own =
        matrix_of(means.points).col(c).array().isNaN().select(0, weights.cwiseSqrt());
    // Columns mostly lack the same rows.
    if (!normal || own != roots) {
      design = all * (roots = own).asDiagonal();
      normal.emplace(design * design.transpose() +
                     1e-9 * count * MatrixXd::Identity(all.rows(), all.rows()));
    }
    fitted.row(c) =
        normal->solve(design * matrix_of(filled).col(c).cwiseProduct(roots)).transpose();
  }
  model.direct(Eigen::all, seen) = fitted.leftCols(std::ssize(seen));
  model.amplitudes = fitted.rightCols(2 * model.angles.rows());

  Candidate result;
  result.freedom = static_cast<double>(all.rows()) / count;
  const Series clean{model.observe(states.smoothed), means.runs};
  forecaster->readout = Readout::fit(problem.grid.series(), clean, factor);
  result.cleaned = cleaned_rows(problem.grid.series(), clean, forecaster->readout);
  result.noise = residual_noise(problem.grid.series(), result.cleaned);
  for (int c = 0; c < d; ++c)
    result.noise[c] = problem.rows.noise_is_given
                          ? problem.rows.noise[c]
                          : std::max(result.noise[c], problem.rows.least_noise[c]);
  result.forecaster = forecaster;
  result.least_past = StructuralForecaster::kLeastMeans * factor;
  result.analyse = [&problem, forecaster, factor,
                    filtered = std::make_shared<MatrixXd>(std::move(states.filtered)),
                    root = RowMatrix(states.root)](const std::vector<Range>& pasts,
                                                   bool /*uncertain*/) {
    std::vector<AnalysisState> analyses;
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
      analyses.push_back({{state.begin(), state.end()},
                          {root.data(), root.data() + root.size()},
                          forecaster->model.observe(
                              filtered->middleCols(end - Readout::kHalfWidth, Readout::kHalfWidth)),
                          round_up(after, factor) - after});
    }
    return analyses;
  };
  return result;
}

}  // namespace nearflow
