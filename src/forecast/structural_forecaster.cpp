// Spectral lines and noisy cycles on rows that they have not seen.
#include "forecast/structural_forecaster.hpp"

#include <algorithm>
#include <cmath>

#include "core/linear_algebra.hpp"
#include "core/statistics.hpp"
#include "forecast/cleaned_rows.hpp"
#include "signal/gaps.hpp"
#include "signal/smoothing.hpp"

namespace nearflow {

using Eigen::MatrixXd;

std::vector<double> steps_from_start(const Series& series, double dt) {
  std::vector<double> steps = series.times;
  for (double& time : steps) time = (time - series.times[0]) / dt;
  return steps;
}

Series components_of(const Series& means, const MatrixXd& axes) {
  const MatrixXd own = axes * matrix_of(means.points).transpose();
  return {{static_cast<int>(axes.rows()), {own.data(), own.data() + own.size()}}, means.runs};
}

MatrixXd summing_of(int n) {
  using enum CycleFilter::Entry;
  MatrixXd summing = MatrixXd::Identity(n + 1, n + 1);
  for (int at = 0; kLevel + at < n; at += CycleFilter::kEntriesOfChannel)
    summing(kLevel + at, kRed + at) = 1;
  return summing;
}

Tracked states_of(const CycleFilter& filter, int factor) {
  const auto n = static_cast<int>(filter.smoothed.rows());
  const auto padded = [&](const MatrixXd& rows, double last) {
    MatrixXd all = MatrixXd::Constant(n + 1, rows.cols(), last);
    all.topRows(n) = rows;
    return MatrixXd(summing_of(n) * all);
  };
  Tracked states{factor, padded(filter.filtered, 1), padded(filter.smoothed, 1),
                 MatrixXd::Zero(n + 1, n + 1)};
  states.root.leftCols(n) = padded(square_root(filter.covariance), 0);
  return states;
}

std::vector<double> residual_noise(const Series& rows, const Points& cleaned) {
  std::vector<double> all;
  for (int c = 0; c < cleaned.dimension; ++c) {
    std::vector<double> sizes;
    for (std::size_t i = 0; i < cleaned.size(); ++i) {
      const double size = std::abs(rows.points[i][c] - cleaned[i][c]);
      if (!std::isnan(size)) sizes.push_back(size);
    }
    all.push_back(1.4826 * median(sizes));
  }
  return all;
}

Record StructuralForecaster::save(const AnalysisState& last) const {
  Record record = ColumnForecaster::save(last);
  record.include("structural/", model.to_record());
  record.include("filter/", filter);
  return record;
}

AnalysisState StructuralForecaster::load(const Record& record) {
  AnalysisState last = ColumnForecaster::load(record);
  model = Structural::from_record(record.part("structural/"),
                                  record.values("structural/size").size(), columns());
  filter = record.part("filter/");
  return last;
}

Series StructuralForecaster::means_of(const Measurements& grid) const {
  require_rows(grid, kLeastMeans * readout.factor);
  return means_from_end(grid.series().with(model.scaling.standardise(grid.series().points)),
                        readout.factor);
}

std::optional<AnalysisState> StructuralForecaster::analysis_after(const Series& rows,
                                                                  const MatrixXd& states,
                                                                  const RowMatrix& root) const {
  if (rows.runs.back().count < kLeastMeans * readout.factor) return {};
  const Eigen::VectorXd state = states.rightCols(1);
  return AnalysisState{{state.begin(), state.end()},
                       {root.data(), root.data() + root.size()},
                       model.observe(states.rightCols(Readout::kHalfWidth))};
}

Points LinesForecaster::run(Points states, const std::vector<AnalysisState>& starts,
                            const std::vector<Points>& /*inputs*/, int steps, Random& /*random*/,
                            const Executor& /*executor*/) const {
  Points all(columns(), {});
  MatrixXd ahead = MatrixXd::Ones(2, steps);
  for (std::size_t i = 0; i < states.size(); ++i) {
    for (int k = 0; k < steps; ++k) ahead(0, k) = states[i][0] += starts[0].step(k);
    all.push_back(model.observe(ahead).values);
  }
  return all;
}

/// The frequencies stay. Each run has phases of its own, under a prior of the fitted sizes.
Assimilation LinesForecaster::follow(const Measurements& grid, const Executor& /*executor*/) const {
  constexpr double kMostChange = 0.2, kMostGrowthOfNoise = 1.5;
  const auto adapted = std::make_shared<LinesForecaster>(*this);
  Assimilation result{adapted};
  const Series means = means_of(grid);
  const int factor = readout.factor;
  const Eigen::Index waves = model.amplitudes.cols();
  const auto sizes_of = [&](const Structural& own, int c) {
    return MatrixXd(own.amplitudes.row(c)).reshaped(2, waves / 2).colwise().norm().eval();
  };
  Structural& refitted = adapted->model;
  Series clean = means.part({});
  MatrixXd states;
  for (const Range& span : means.runs) {
    states.setOnes(2, span.count);
    const Series own = means.part(span);
    const std::vector<double> times = steps_from_start(own, grid.dt);
    for (int i = 0; i < span.count; ++i) states(0, i) = times.empty() ? i : times[i];
    MatrixXd all(1 + waves, span.count);
    all << states.row(1), refitted.waves(states);
    const Points filled = with_gaps_filled(own).points;
    for (int c = 0; c < grid.dimension(); ++c) {
      const MatrixXd design =
          all *
          matrix_of(own.points).col(c).array().isFinite().cast<double>().matrix().asDiagonal();
      const double variance = std::pow(column_noise[c] / model.scaling.std[c], 2) / factor + 1e-12;
      MatrixXd held = design * design.transpose();
      held.diagonal().tail(waves).array() +=
          variance / (sizes_of(model, c).replicate(2, 1).reshaped().array().square() + variance);
      const MatrixXd weights = Cholesky(held).solve(
          design * Eigen::VectorXd::Map(filled.coordinate(c).data(), span.count));
      refitted.direct(c, 1) = weights(0);
      refitted.amplitudes.row(c) = weights.bottomRows(waves).transpose();
      if (span.count > 4 * waves && span.count * factor > 4 * period &&
          (sizes_of(refitted, c) - sizes_of(model, c)).norm() >
              kMostChange * sizes_of(model, c).norm())
        result.misfit = "its spectral lines are not those of the fitted recording";
    }
    clean.append(Series::of_equal_runs(refitted.observe(states), span.count));
  }
  result.cleaned = cleaned_rows(grid.series(), clean, readout);
  const std::vector<double> rough = smooth_locally(with_gaps_filled(grid.series())).noise;
  const std::vector<double> left = residual_noise(grid.series(), result.cleaned);
  for (int c = 0; c < grid.dimension(); ++c) {
    if (left[c] > kMostGrowthOfNoise * std::max(column_noise[c], rough[c]))
      result.misfit = "the fitted spectral lines leave more of it than its noise";
  }
  result.analysis = adapted->analysis_after(grid.series(), states, Eigen::Matrix2d::Zero());
  return result;
}

Assimilation CycleForecaster::follow(const Measurements& grid, const Executor& /*executor*/) const {
  const Series means = means_of(grid);
  const int channels = std::min(grid.dimension(), CycleFilter::kMostChannels);
  const MatrixXd axes =
      RowMatrix::Map(filter.finite("axes", extents(channels, grid.dimension())).data(), channels,
                     grid.dimension());
  const CycleFilter own(components_of(means, axes), filter);
  const Tracked states = states_of(own, readout.factor);
  Assimilation result{std::make_shared<CycleForecaster>(*this)};
  result.misfit = own.misfit(filter);
  result.cleaned =
      cleaned_rows(grid.series(), {model.observe(states.smoothed), means.runs}, readout);
  result.analysis = analysis_after(grid.series(), states.filtered, states.root);
  return result;
}

}  // namespace nearflow
