// One delay map, fitted to a recording's block means.
#include "fit/map_fit.hpp"

#include <fmt/format.h>

#include "core/linear_algebra.hpp"
#include "core/statistics.hpp"
#include "estimation/estimator.hpp"
#include "estimation/growth.hpp"
#include "fit/calibration.hpp"
#include "fit/free_run.hpp"
#include "forecast/cleaned_rows.hpp"
#include "models/delay_map.hpp"
#include "signal/gaps.hpp"
#include "signal/simple_models.hpp"

namespace nearflow {
namespace {

using Eigen::VectorXd;

/// A spectrum is followed this far. Later exponents of a delay model are all but always spurious.
constexpr int kMostExponents = 8;
/// Iterations in which the noise is held, while the weights find their way.
constexpr int kWarmUp = 10;
/// What each missing value adds to a cost: log(2 pi) and the log of its stand-in's variance.
constexpr double kCostOfMissingValue = 0.45;

/// Threads share whole runs, so long ones are cut. The pieces overlap by a window, which keeps
/// every defect, and process noise has all but parted them anyway.
Series in_pieces(const Series& series, int overlap) {
  std::vector<Range> pieces;
  for (const Range& run : series.runs) {
    const int count = std::max(1, run.count * series.points.dimension / kValuesOfSegment);
    for (int k = 0; k < count; ++k) {
      const Range own = run.part(k, count);
      pieces.push_back({own.first, std::min(own.count + overlap, run.end() - own.first)});
    }
  }
  return windows(series, pieces);
}

}  // namespace

int aligning_samples(const Problem& problem, int factor) {
  return std::max(3, static_cast<int>(problem.period / factor));
}

MapFit::MapFit(const Problem& problem, std::shared_ptr<const MapView> map_view,
               const MapDesign& map_design, const Executor& executor)
    : view(std::move(map_view)),
      design(map_design),
      shape{view->outputs, view->all.points.dimension, design.lags, design.first_units,
            design.second_units},
      problem_(&problem),
      training_(in_pieces(at_most(hold_out(view->all, problem.hold_out, problem.stretches).kept,
                                  design.most_defects / view->outputs),
                          design.skipped)) {
  Random random(problem.plan.seed, Purpose::kWeights, design.start);
  const auto draw = [&](auto part, double size) {
    part = part.unaryExpr([&](double /*zero*/) { return size * random.normal(); });
  };
  estimate.weights = VectorXd::Zero(shape.size());
  draw(shape.outer(estimate.weights), 0.1);
  draw(shape.first(estimate.weights), 1.3 / std::sqrt(shape.window() - 1));
  draw(shape.first(estimate.weights).rightCols(1), 1.3);
  draw(shape.second(estimate.weights), 1.3 / std::sqrt(shape.first_units + 1));
  // The hidden layers' priors are kept from closing, or a short series would lose its nonlinear
  // part for good.
  estimate.priors = {{0.3, 1e-2, 1e2}, {0.3, 1e-3, 1e2}, {1, 1e-2, 4}, {1, 1e-2, 10}};
  estimate.states = with_gaps_filled(training_);
  estimate.noise.process.assign(shape.outputs, 0.3);

  const Recording& rows = problem.rows;
  for (int c = 0; c < shape.outputs; ++c) {
    const double unit = view->transforms[c].slope(problem.scaling.mean[c]) / view->scaling.std[c] /
                        std::sqrt(view->factor);
    // Where many rows show each cycle, a local polynomial has seen the noise that is new at each
    // row. There can be no less.
    const bool measured =
        problem.period > 25 && view->transforms[c].power == 1 && !rows.noise_is_given;
    estimate.noise.least.push_back(
        std::max(kLeastDataNoise, unit * (measured ? 0.9 * rows.noise[c] : rows.least_noise[c])));
    const double first = measured || rows.noise_is_given ? unit * rows.noise[c]
                                                         : std::min(0.03, unit * rows.noise[c]);
    estimate.noise.measurement.push_back(
        std::max(estimate.noise.least[c],
                 design.first_noise > 0 && !rows.noise_is_given ? design.first_noise : first));
  }
  if (training_.window_starts(design.skipped).empty()) {
    estimate.cost = INFINITY;
    return;
  }
  estimate.noise.is_known = true;
  solve(kWarmUp, executor);
  estimate.noise.is_known = rows.noise_is_given;
  estimate.noise.memory = design.coloured ? 0.3 : 0;
  solve(design.iterations, executor);
}

std::shared_ptr<const MapFit> MapFit::with_colour(const Executor& executor) const {
  auto copy = std::make_shared<MapFit>(*this);
  copy->design.coloured = true;
  copy->estimate.noise.memory = 0.3;
  copy->solve(15, executor);
  return copy;
}

std::shared_ptr<const MapFit> MapFit::tightened(std::span<const double> shares, int iterations,
                                                const Executor& executor) const {
  auto copy = std::make_shared<MapFit>(*this);
  for (const double share : shares) {
    copy->estimate.noise.most_share = share;
    copy->solve(iterations, executor);
  }
  return copy;
}

std::pair<double, double> MapFit::cost_of_units() const {
  const Points means = view->restore(training_).points;
  std::vector<double> logs;
  for (const std::uint32_t start : training_.window_starts(design.skipped)) {
    for (int c = 0; c < shape.outputs; ++c) {
      const double value = means[start + design.skipped][c];
      if (!std::isnan(value))
        logs.push_back(std::log(view->transforms[c].slope(value) * problem_->scaling.std[c] /
                                view->scaling.std[c]));
    }
  }
  return {-2 * mean(logs), logs.size()};
}

double MapFit::cost() const {
  if (!std::isfinite(estimate.cost)) return INFINITY;
  const auto [units, seen] = cost_of_units();
  // A missing value adds the cost of its vague stand-in, which is no evidence.
  return (estimate.cost - (estimate.defects - seen) * kCostOfMissingValue) / seen + units;
}

double MapFit::gain_over_linear_noise() const {
  return fit_autoregression(without_gaps(training_), shape.outputs, design.skipped).cost +
         cost_of_units().first - cost();
}

void MapFit::solve(int iterations, const Executor& executor) {
  JointEstimator(DelayDefects(shape, design.skipped), training_, estimate, executor)
      .solve(iterations);
}

std::shared_ptr<MapForecaster> MapFit::forecaster() const {
  const Measurements& grid = problem_->grid;
  const int n = shape.window() - 1;
  MapForecaster forecaster;
  StoredModel& stored = forecaster.stored;
  stored.dt = grid.dt * view->factor;
  stored.model = delay_map(shape, {estimate.weights.data(), std::size_t(shape.size())}, stored.dt);
  forecaster.shown = Range{n - shape.channels, shape.outputs}.indices();
  forecaster.process_noise.resize(n);
  std::ranges::copy(estimate.noise.process, &forecaster.process_noise[forecaster.shown[0]]);
  for (int i = 0; i < n; ++i) {
    const int c = i % shape.channels;
    const int later = (i / shape.channels + (c < shape.outputs ? 0 : 1)) * view->factor;
    const std::string& name =
        c < shape.outputs ? grid.columns[c] : grid.input_names[c - shape.outputs];
    stored.variables.push_back(later == 0 ? name : fmt::format("{}[+{}]", name, later));
    stored.scaling.mean.push_back(view->scaling.mean[c]);
    stored.scaling.std.push_back(view->scaling.std[c]);
    if (view->bent().power != 1) stored.transforms.push_back(view->transforms[c]);
  }
  return std::make_shared<MapForecaster>(std::move(forecaster));
}

Spectrum MapFit::spectrum_along(const Defects& defects, const Series& states, int count) const {
  return rates_of(growth_along(defects, states,
                               {shape.outputs, count, aligning_samples(*problem_, view->factor)}),
                  problem_->grid.dt * view->factor, 0);
}

FreeRun MapFit::run_freely(const Executor& executor) const {
  constexpr int kStarts = 16;
  constexpr double kCycles = 100;
  const std::vector<std::uint32_t> starts = estimate.states.window_starts(shape.lags);
  if (shape.channels > shape.outputs || starts.empty()) return {};
  const int steps = static_cast<int>(kCycles * problem_->period / view->factor);
  const auto window = [&](std::size_t i) {
    return estimate.states.points.part({static_cast<int>(starts[i]), shape.lags}).values;
  };
  Points seen(shape.window() - 1, {});
  for (std::size_t i = 0; i < starts.size(); ++i) seen.push_back(window(i));
  const Points all = sample_flow(
      *delay_map(shape, {estimate.weights.data(), std::size_t(shape.size())}, 1),
      seen.every(divide_up<std::size_t>(seen.size(), kStarts)), {steps - 1, 1, {}}, executor);
  Points visited(seen.dimension, {});
  Series runs{{shape.outputs, {}}, {}};
  for (int first = 0; first < static_cast<int>(all.size()); first += steps) {
    int count = 0;
    while (count < steps && !std::isnan(all[first + count][0])) ++count;
    // A run that escapes counts until it nears its end.
    if (count < steps) count = std::max(0, count - 5 * aligning_samples(*problem_, view->factor));
    if (count == 0) continue;
    visited.push_back(all.part({first, count}).values);
    runs.append(
        first_columns(Series::of_equal_runs(all.part({first, count}), count), shape.outputs));
  }
  const bool is_comparable =
      10 * visited.size() >= 9 * all.size() && seen.size() >= kLeastRowsOfFlow;
  return {{},
          is_comparable ? Resemblance(seen).fault_of(visited)
                        : "it escapes, or the data is too short to compare",
          spectrum_along(defects_at(estimate.weights, runs), runs, 1)};
}

Candidate MapFit::candidate(SpectrumFit& spectrum, const Executor& executor) const {
  constexpr int kPairs = 6;
  // Of a draw. The prior keeps the estimate smoother than a whole one is.
  constexpr double kShare = 0.5;
  Candidate result;
  result.description =
      fmt::format("{} lag(s) of {} row(s), {} weights", shape.lags, view->factor, shape.size());
  if (view->bent().power != 1)
    result.description += fmt::format(", on the {}", view->bent().name());
  if (design.coloured) result.description += ", with correlated noise";

  result.freedom = estimate.determined / estimate.defects;
  const auto made = forecaster();
  result.forecaster = made;
  made->noise_is_coloured = design.coloured;
  result.least_past = std::max(Readout::kHalfWidth, shape.lags + 1) * view->factor;
  result.analyse = [fit = *this, executor](const std::vector<Range>& pasts, bool uncertain) {
    return analyses_of_map(*fit.view, fit.shape, fit.estimate,
                           windows(rows_with_inputs(fit.problem_->grid), pasts), uncertain,
                           executor);
  };
  const Problem& problem = *problem_;
  const Series states =
      smooth_with_map(shape, estimate, view->all, kIterationsOfCleaning, executor).states;
  const Series means = view->restore(states);
  made->readout = Readout::fit(problem.grid.series(), means, view->factor);
  result.cleaned = cleaned_rows(problem.grid.series(), means, made->readout);
  result.finish = [fit = *this, made](Candidate& own, const Executor& threads) {
    JointEstimate wider = fit.estimate;
    wider.noise = made->noise = noise_on_all_rows(*fit.view, fit.shape, wider, threads);
    const Series& rows = fit.problem_->grid.series();
    const Series clean = fit.view->restore(
        smooth_with_map(fit.shape, wider, fit.view->all, kIterationsOfCleaning, threads).states);
    made->readout = Readout::fit(rows, clean, fit.view->factor);
    own.cleaned = cleaned_rows(rows, clean, made->readout);
  };
  const std::vector<double> colour = estimate.noise.correlations();
  for (int c = 0; c < shape.outputs; ++c) {
    std::vector<double> residuals;
    std::vector<double> units;
    for (std::size_t i = 0; i < result.cleaned.size(); ++i) {
      const double seen = problem.grid.series().points[i][c];
      if (std::isnan(seen + result.cleaned[i][c])) continue;
      residuals.push_back(seen - result.cleaned[i][c]);
      units.push_back(std::pow(view->scaling.std[c] / view->transforms[c].slope(seen), 2));
    }
    // The residuals hold the interpolation's error too, and the model's own estimate takes the
    // rows' noise for white.
    const double modelled =
        estimate.noise.measurement[c] * std::sqrt(colour[0] * mean(units) * view->factor);
    const double own = view->factor == 1 ? modelled
                                         : std::min(standard_deviation(residuals),
                                                    std::max(modelled, problem.rows.noise[c]));
    result.noise.push_back(problem.rows.noise_is_given
                               ? problem.rows.noise[c]
                               : std::max(own, problem.rows.least_noise[c]));
  }

  const int count = std::min(shape.lags * shape.outputs, std::max(shape.outputs, kMostExponents));
  const Spectrum along = spectrum_along(defects_at(estimate.weights, states), states, count);
  // Draws of the weights reach the Jacobians to first order, and those the exponents in full.
  const Series part = at_most(states, 3000);
  const Defects defects = defects_at(estimate.weights, part);
  const std::vector<double> base = spectrum_along(defects, part, count).exponents;
  JointEstimate copy = estimate;
  const auto near =
      JointEstimator(DelayDefects(shape, design.skipped), training_, copy, executor).expand(false);
  if (base.empty() || !near) return result;
  std::vector<double> variances(base.size());
  const double bias = std::min(calibrated::kMostBiasInStep,
                               calibrated::kBiasOfProcessNoise * mean(estimate.noise.process));
  variances[0] = std::pow(bias / made->stored.dt / 2, 2);
  Random random(problem.plan.seed, Purpose::kResampling);
  const Eigen::MatrixXd changes = solve_upper(
      near->design,
      Eigen::MatrixXd::NullaryExpr(shape.size(), kPairs, [&] { return random.normal(); }));
  std::vector<std::vector<double>> above(kPairs);
  std::vector<std::vector<double>> below(kPairs);
  executor.for_each(kPairs, [&](int draw) {
    executor.check_interrupt();
    Defects moved = defects_at(estimate.weights + kFiniteStep * changes.col(draw), part);
    const RowMatrix shift = (moved.jacobian - defects.jacobian) * (kShare / kFiniteStep);
    const auto exponents = [&](double sign) {
      moved.jacobian = defects.jacobian + sign * shift;
      return spectrum_along(moved, part, count).exponents;
    };
    above[draw] = exponents(1);
    below[draw] = exponents(-1);
  });
  for (int draw = 0; draw < kPairs; ++draw) {
    // What both signs share comes from rougher Jacobians, and is a bias of the estimate too.
    for (std::size_t i = 0; i < base.size(); ++i)
      variances[i] += (std::pow((above[draw][i] - below[draw][i]) / 2 / kShare, 2) +
                       std::pow((above[draw][i] + below[draw][i]) / 2 - base[i], 2)) /
                      kPairs;
  }
  if (!std::isfinite(mean(variances) + mean(along.standard_errors))) return result;
  spectrum.along = along;
  for (const double variance : variances) spectrum.own_errors.push_back(std::sqrt(variance));
  return result;
}

}  // namespace nearflow
