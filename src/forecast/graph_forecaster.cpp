// A model of many variables, each with a few parents, along some rows.
#include "forecast/graph_forecaster.hpp"

#include <numbers>

#include "core/error.hpp"
#include "discovery/graph/find_graph.hpp"
#include "estimation/following.hpp"
#include "estimation/graph/sparse_smoother.hpp"
#include "forecast/map_view.hpp"
#include "models/equations_model.hpp"
#include "models/graph_model.hpp"

namespace nearflow {

using Eigen::MatrixXd;

Series channels_of(const Measurements& grid) {
  Series rows = rows_with_inputs(grid);
  for (const int c : grid.angles) {
    double last = NAN;
    for (std::size_t i = 0; i < rows.points.size(); ++i) {
      double& angle = rows.points[i][c];
      if (!std::isnan(last)) angle = last + std::remainder(angle - last, 2 * std::numbers::pi);
      if (!std::isnan(angle)) last = angle;
    }
  }
  return rows;
}

AnalysisState GraphForecaster::analysis_after(const MatrixXd& data, MatrixXd states,
                                              bool uncertain) const {
  const Eigen::Index n = states.cols();
  // Conjugate gradients stop early, so they must not start from what later rows have told.
  const MatrixXd recent = data.bottomRows(Readout::kHalfWidth);
  states.bottomRows(recent.rows()) =
      recent.array().isNaN().select(states.bottomRows(recent.rows()), recent);
  smooth_on_graph(graph, data, {{0, static_cast<int>(data.rows())}}, stored.dt, noise, 2, states,
                  Executor());
  AnalysisState analysis{stored.to_model(points_of(states.bottomRows(1))).values,
                         {},
                         points_of(states.bottomLeftCorner(Readout::kHalfWidth, columns()))};
  if (uncertain) analysis.root.resize(n * n);
  for (int c = 0; c < columns() && uncertain; ++c) analysis.root[c * (n + 1)] = errors_at_end[c];
  return analysis;
}

Assimilation GraphForecaster::follow(const Measurements& grid, const Executor& executor) const {
  constexpr int kLeastRun = 24;
  require_rows(grid, kLeastRun);
  GraphProblem problem{channels_of(grid), stored.variables, columns(), stored.dt, period};
  if (const Equations* system = equations_of(stored)) problem.library.angles = system->angles;
  const WeakRows rows(problem, executor);
  const auto adapted = std::make_shared<GraphForecaster>(*this);
  adapted->noise = noise_under(graph, rows, executor);
  Assimilation result{adapted};
  std::array<Noise, 2> scaled{noise, adapted->noise};
  for (int c = 0; c < columns(); ++c) {
    for (Noise& own : scaled)
      own.measurement[c] /= stored.scaling.std[c], own.process[c] /= stored.scaling.std[c];
    adapted->errors_at_end[c] *= adapted->noise.measurement[c] / noise.measurement[c];
  }
  result.misfit = misfit_of(scaled[0], scaled[1], period);
  const MatrixXd data = matrix_of(problem.rows.points);
  MatrixXd states = rows.smoothed;
  smooth_on_graph(graph, data, problem.rows.runs, stored.dt, adapted->noise, 3, states, executor);
  result.cleaned = points_of(states.leftCols(columns()));
  if (const auto past = last_rows(problem.rows, kLeastRun / 2))
    result.analysis =
        adapted->analysis_after(data.bottomRows(past->count), states.bottomRows(past->count), true);
  return result;
}

Record GraphForecaster::save(const AnalysisState& last) const {
  Record record = ModelForecaster::save(last);
  record.put("errors_at_end", errors_at_end);
  return record;
}

AnalysisState GraphForecaster::load(const Record& record) {
  AnalysisState last = ModelForecaster::load(record);
  graph = graph_of(stored);
  errors_at_end = record.finite("errors_at_end", {graph.size()});
  if (noise.outputs() != std::ssize(graph) || columns() != noise.outputs())
    throw StorageError("its noises are not those of its model");
  return last;
}

}  // namespace nearflow
