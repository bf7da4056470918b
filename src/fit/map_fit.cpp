#include "fit/map_fit.hpp"

#include <fmt/format.h>

#include "core/linear_algebra.hpp"
#include "core/statistics.hpp"
#include "fit/free_run.hpp"
#include "models/delay_map.hpp"
#include "signal/gaps.hpp"

namespace nearflow {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// A spectrum is followed this far. Later exponents of a delay model are all but always spurious.
constexpr int kMostExponents = 8;
/// Iterations in which the noise is held, while the weights find their way.
constexpr int kWarmUp = 10;

/// At most `most` samples, in a few stretches that are spread over the series.
Series at_most(const Series& series, int most) {
  const auto size = static_cast<double>(series.points.size());
  return size <= most ? series
                      : hold_out(series, 1 - most / size, std::clamp(most / 400, 1, 8)).kept;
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
      training_(at_most(hold_out(view->all, problem.hold_out, problem.stretches).kept,
                        design.most_defects / view->outputs)) {
  Random random(problem.seed, Purpose::kWeights, design.start);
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
  estimate.process_noise.assign(shape.outputs, 0.3);

  const Recording& rows = problem.rows;
  for (int c = 0; c < shape.outputs; ++c) {
    const double unit = view->transforms[c].slope(problem.scaling.mean[c]) / view->scaling.std[c] /
                        std::sqrt(view->factor);
    // Where many rows show each cycle, a local polynomial has seen the noise that is new at each
    // row. There can be no less.
    const bool measured =
        problem.period > 25 && view->transforms[c].power == 1 && !rows.noise_is_given;
    estimate.least_noise.push_back(
        std::max(1e-4, unit * (measured ? 0.9 * rows.noise[c] : rows.least_noise[c])));
    const double first = measured || rows.noise_is_given ? unit * rows.noise[c]
                                                         : std::min(0.03, unit * rows.noise[c]);
    estimate.noise.push_back(
        std::max(estimate.least_noise[c],
                 design.first_noise > 0 && !rows.noise_is_given ? design.first_noise : first));
  }
  if (training_.window_starts(design.skipped).empty()) {
    estimate.cost = INFINITY;
    return;
  }
  const DelayDefects model(shape, design.skipped);
  estimate.noise_is_known = true;
  fit_jointly(model, training_, kWarmUp, estimate, executor);
  estimate.noise_is_known = rows.noise_is_given;
  estimate.noise_memory = design.coloured ? 0.3 : 0;
  fit_jointly(model, training_, design.iterations, estimate, executor);
}

std::shared_ptr<const MapFit> MapFit::with_colour(const Executor& executor) const {
  auto copy = std::make_shared<MapFit>(*this);
  copy->design.coloured = true;
  copy->estimate.noise_memory = 0.3;
  fit_jointly(DelayDefects(shape, design.skipped), training_, 15, copy->estimate, executor);
  return copy;
}

std::shared_ptr<const MapFit> MapFit::tightened(const Executor& executor) const {
  auto copy = std::make_shared<MapFit>(*this);
  for (const double ratio : {1.0, 0.6, 0.35, 0.2, 0.1}) {
    copy->estimate.most_process_noise = ratio;
    fit_jointly(DelayDefects(shape, design.skipped), training_, 20, copy->estimate, executor);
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

Evidence MapFit::evidence() const {
  const Series own = without_gaps(training_);
  Series plain = own;
  const Points means = problem_->scaling.standardise(view->restore(own).points);
  for (std::size_t i = 0; i < means.size(); ++i)
    std::ranges::copy(means[i], plain.points[i].begin());
  constexpr int kLongestMemory = 24;
  int order = std::max(design.skipped,
                       std::min(kLongestMemory / shape.outputs,
                                static_cast<int>(own.window_starts(kLongestMemory).size()) / 60));
  // An autoregression cannot bridge gaps, and must not be judged on the few windows that have none.
  while (order > 1 && 3 * own.window_starts(order).size() < own.points.size()) --order;
  const Series all = view->restore(view->all);
  // A drive beside the state is a clean sine, which a linear model holds to far more digits. That
  // says nothing of the other columns.
  constexpr double kAllButExact = 0.01;
  std::vector<double> floor;
  for (int c = 0; c < shape.outputs && shape.outputs > 1; ++c)
    floor.push_back(
        std::min(kAllButExact, 5 * std::hypot(estimate.noise[c], estimate.process_noise[c])));
  Evidence found{estimate.defects, cost(), linear_noise_cost(plain, shape.outputs, 0),
                 linear_noise_cost(plain, shape.outputs, order, floor),
                 fit_repetition(problem_->scaling.standardise(
                     all.points.part(std::ranges::max(all.runs, {}, &Range::count))))};
  if (view->bent().power != 1) {
    found.white_noise = std::fmin(found.white_noise,
                                  linear_noise_cost(own, shape.outputs, 0) + cost_of_units().first);
    found.linear_noise =
        std::fmin(found.linear_noise,
                  linear_noise_cost(own, shape.outputs, order, floor) + cost_of_units().first);
  }
  return found;
}

JointEstimate MapFit::smoothed(const Series& data, int iterations) const {
  JointEstimate own{estimate.weights,     {}, with_gaps_filled(data), estimate.noise, {}, {}, true,
                    estimate.noise_memory};
  // From a loose model to the fitted one, as in the fit. Starting tight can lock onto the wrong
  // branch of a fold.
  for (const double looseness : {1.0, 0.3, 0.0}) {
    own.process_noise = estimate.process_noise;
    for (int c = 0; c < shape.outputs; ++c)
      own.process_noise[c] = std::max(own.process_noise[c], looseness * own.noise[c]);
    smooth_states(DelayDefects(shape), data, looseness > 0 ? iterations / 4 : iterations / 2, own);
  }
  return own;
}

std::vector<Launch> MapFit::launch(const std::vector<Range>& pasts, bool uncertain) const {
  const Series rows = rows_with_inputs(problem_->grid);
  const int n = shape.window() - 1;
  const Series data = view->samples_of(Problem::windows(rows, pasts));
  const JointEstimate all = smoothed(data, 8);
  const Series means = view->restore(all.states);
  std::vector<Launch> launches;
  for (const Range& run : data.runs) {
    Launch& launch = launches.emplace_back();
    launch.state = all.states.points.part({run.end() - shape.lags, shape.lags}).values;
    launch.history = means.points.part({run.end() - Readout::kReach, Readout::kReach});
    if (!uncertain) continue;
    JointEstimate own{all.weights, {},   all.states.part(run), all.noise, all.process_noise,
                      {},          true, all.noise_memory};
    const RowMatrix root =
        square_root(covariance_of_last(DelayDefects(shape), data.part(run), own, n));
    launch.root.assign(root.data(), root.data() + root.size());
  }
  return launches;
}

Candidate MapFit::candidate() const {
  const Measurements& grid = problem_->grid;
  const int n = shape.window() - 1;
  Candidate result;
  result.kind = "map";
  result.description =
      fmt::format("{} lag(s) of {} row(s), {} weights", shape.lags, view->factor, shape.size());
  const auto bent = view->bent();
  if (bent.power != 1) result.description += fmt::format(", on the {}", bent.name());
  if (design.coloured) result.description += ", with correlated noise";
  Forecaster& forecaster = result.forecaster;
  StoredModel& stored = forecaster.stored;
  stored.dt = grid.dt * view->factor;
  stored.model = delay_map(shape, {estimate.weights.data(), std::size_t(shape.size())}, stored.dt);
  forecaster.shown = Range{n - shape.channels, shape.outputs}.indices();
  forecaster.process_noise.resize(n);
  std::ranges::copy(estimate.process_noise, &forecaster.process_noise[forecaster.shown[0]]);
  for (int i = 0; i < n; ++i) {
    const int c = i % shape.channels;
    const int later = (i / shape.channels + (c < shape.outputs ? 0 : 1)) * view->factor;
    const std::string& name =
        c < shape.outputs ? grid.columns[c] : grid.input_names[c - shape.outputs];
    stored.variables.push_back(later == 0 ? name : fmt::format("{}[+{}]", name, later));
    stored.scaling.mean.push_back(view->scaling.mean[c]);
    stored.scaling.std.push_back(view->scaling.std[c]);
    if (bent.power != 1) stored.transforms.push_back(view->transforms[c]);
  }
  forecaster.readout =
      Readout::fit(grid.series(), view->restore(with_gaps_filled(view->all)), view->factor);
  result.least_past = std::max(Readout::kReach, shape.lags + 1) * view->factor;
  result.launch = [fit = *this](const std::vector<Range>& pasts, bool uncertain) {
    return fit.launch(pasts, uncertain);
  };
  return result;
}

Points MapFit::growth_rates(const RowMatrix& slopes, const Series& states, int count) const {
  const int d = shape.outputs;
  const int n = shape.lags * d;

  const int aligning = aligning_samples(*problem_, view->factor);

  std::vector<int> own_columns(n);
  for (int i = 0; i < n; ++i) own_columns[i] = i / d * shape.channels + i % d;
  Points rates(count, {});
  Random random(0, Purpose::kResampling);
  MatrixXd frame = MatrixXd::NullaryExpr(n, count, [&] { return random.normal(); });
  MatrixXd next(n, count);
  int row = 0;
  for (const Range& run : states.runs) {
    for (int t = 0; t + shape.lags < run.count; ++t, row += d) {
      next.topRows(n - d) = frame.bottomRows(n - d);
      next.bottomRows(d).noalias() =
          -slopes.middleRows(row, d)(Eigen::all, own_columns).lazyProduct(frame);
      for (int i = 0; i < count; ++i) {
        for (int j = 0; j < i; ++j) next.col(i) -= next.col(j).dot(next.col(i)) * next.col(j);
        const double length = std::max(next.col(i).norm(), 1e-100);
        next.col(i) /= length;
        if (t >= aligning) rates.values.push_back(std::log(length));
      }
      frame.swap(next);
    }
  }
  return rates;
}

double MapFit::free_exponent(const Executor& executor) const {
  constexpr int kStarts = 16;
  constexpr double kCycles = 150;
  const std::vector<std::uint32_t> starts = estimate.states.window_starts(shape.lags);
  if (shape.channels > shape.outputs || starts.size() < kLeastRowsOfFlow) return NAN;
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
    if (std::isnan(all[first + steps - 1][0])) continue;
    visited.push_back(all.part({first, steps}).values);
    runs.append(
        first_columns(Series::of_equal_runs(all.part({first, steps}), steps), shape.outputs));
  }
  if (10 * visited.size() < 9 * all.size() || !Resemblance(seen).fault_of(visited).empty())
    return NAN;
  return mean(growth_rates(slopes_at(estimate.weights, runs), runs, 1).values) /
         (problem_->grid.dt * view->factor);
}

Candidate MapFit::whole_candidate(double& averaging_error, const Executor& executor) const {
  constexpr int kDraws = 6;
  // Good weights lie in a curved valley, which any larger step would leave.
  constexpr double kSmallStep = 1e-6;
  Candidate result = candidate();
  const Problem& problem = *problem_;
  const Series states = smoothed(view->all, 16).states;
  const Series means = view->restore(states);
  result.forecaster.readout = Readout::fit(problem.grid.series(), means, view->factor);
  result.cleaned = cleaned_rows(problem, means, result.forecaster.readout);
  const std::vector<double> colour = noise_correlations(estimate.noise_memory);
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
    const double modelled = estimate.noise[c] * std::sqrt(colour[0] * mean(units) * view->factor);
    const double own = view->factor == 1 ? modelled
                                         : std::min(standard_deviation(residuals),
                                                    std::max(modelled, problem.rows.noise[c]));
    result.noise.push_back(problem.rows.noise_is_given
                               ? problem.rows.noise[c]
                               : std::max(own, problem.rows.least_noise[c]));
  }

  const int count = std::min(shape.lags * shape.outputs, std::max(shape.outputs, kMostExponents));
  const Points rates = growth_rates(slopes_at(estimate.weights, states), states, count);
  if (rates.size() < kLeastRows / 4) return result;
  const Spectrum spectrum = mean_rates(rates);
  // Draws of the weights reach the Jacobians to first order, and those the exponents in full.
  const Series part = at_most(states, 3000);
  const RowMatrix slopes = slopes_at(estimate.weights, part);
  const std::vector<double> base = mean_rates(growth_rates(slopes, part, count)).exponents;
  const Cholesky root(
      precision_of_weights(DelayDefects(shape, design.skipped), training_, estimate));
  std::vector<double> variances(base.size());
  Random random(problem.seed, Purpose::kResampling);
  for (int draw = 0; draw < kDraws; ++draw) {
    executor.check_interrupt();
    const VectorXd change =
        solve_upper(root.lower.transpose(),
                    VectorXd::NullaryExpr(shape.size(), [&] { return random.normal(); }).eval());
    const std::vector<double> moved =
        mean_rates(growth_rates(
                       slopes + (slopes_at(estimate.weights + kSmallStep * change, part) - slopes) /
                                    kSmallStep,
                       part, count))
            .exponents;
    for (std::size_t i = 0; i < base.size(); ++i)
      variances[i] += std::pow(moved[i] - base[i], 2) / kDraws;
  }
  const double interval = result.forecaster.stored.dt;
  for (std::size_t i = 0; i < base.size(); ++i) {
    result.exponents.push_back(spectrum.exponents[i] / interval);
    result.errors.push_back(2 * std::sqrt(variances[i] + std::pow(spectrum.standard_errors[i], 2)) /
                            interval);
  }
  averaging_error = 2 * spectrum.standard_errors[0] / interval;
  return result;
}

}  // namespace nearflow
