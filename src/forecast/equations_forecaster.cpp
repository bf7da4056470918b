// Equations whose parameters and noises are known, along some rows.
#include "forecast/equations_forecaster.hpp"

#include <fmt/format.h>

#include "core/error.hpp"
#include "discovery/find_diffusion.hpp"
#include "dynamics/expression_law.hpp"
#include "estimation/distortions.hpp"
#include "estimation/following.hpp"
#include "forecast/map_view.hpp"
#include "models/equations_model.hpp"

namespace nearflow {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// Of the expressions, those of a window's last sample.
std::shared_ptr<ExpressionLaw> field_of(const Equations& system, std::vector<Expression> sides,
                                        int lags, Eigen::Index free) {
  const auto size = static_cast<int>(system.coordinates().size());
  sides.erase(sides.begin(), sides.begin() + size / lags * (lags - 1));
  auto field = std::make_shared<ExpressionLaw>(std::move(sides), size, VectorXd::Ones(free));
  if (lags > 1) field->variables = size;
  return field;
}

/// Gives the rows the shape of the diffusion, and returns the standardised process noise of a step.
std::vector<double> take_diffusion(const Equations& system, const Law& drift,
                                   const VectorXd& weights, const Points& typical, double step,
                                   Observations& rows) {
  // Where the diffusion vanishes, the states that stand for the true ones still need some room.
  constexpr double kLeastShare = 0.1;
  const auto diffusion_shape = field_of(system, system.parse_diffusion(), 1, 0);
  const MatrixXd points = in_own_units(typical, rows.scaling);
  const auto finite = [](double value) { return std::isfinite(value) ? value : 0; };
  const Eigen::ArrayXd squares =
      diffusion_shape->values({}, points).unaryExpr(finite).array().square().colwise().mean();
  rows.diffusion_shape = [=](const MatrixXd& at) {
    MatrixXd sizes = diffusion_shape->values({}, at).unaryExpr(finite).cwiseAbs();
    for (int c = 0; c < sizes.cols(); ++c)
      sizes.col(c) = squares(c) > 0
                         ? (sizes.col(c) / std::sqrt(squares(c))).cwiseMax(kLeastShare).eval()
                         : VectorXd::Ones(sizes.rows()).eval();
    return sizes;
  };
  const int d = drift.dimension;
  const Eigen::ArrayXd jacobian =
      drift.evaluate(weights, points).jacobians.unaryExpr(finite).array().square().colwise().mean();
  std::vector<double> process;
  for (int c = 0; c < d; ++c) {
    // Within a step, the drift carries each variable's process noise into the others.
    const double carried = step * step * step / 12 * (jacobian.segment(c * d, d) * squares).sum();
    process.push_back(std::sqrt(rows.is_map ? squares(c) : step * squares(c) + carried) /
                      rows.scaling.std[c]);
  }
  return process;
}

/// Refits the measurement's noise alone, and asks the filter's innovations.
std::string misfit_under_noise(const Equations& system, const FittedField& fitted,
                               Observations rows, double period, bool has_exposure, Noise& noise,
                               const Executor& executor) {
  // The share by which the process noise's variance may differ, beside chance.
  constexpr double kSameVariance = 0.25;
  const Range first{0,
                    std::min(static_cast<int>(rows.series.points.size()),
                             static_cast<int>(kMostFilteredValues / 4) / fitted.field->dimension)};
  rows.series = rows.series.part(first);
  auto drift = field_of(system, system.parse(), 1, 0);
  DiffusionProblem problem;
  problem.rows = rows;
  problem.guess = fitted.fit->states_at_rows().points.part(first);
  problem.period = period;
  problem.has_exposure = has_exposure;
  problem.correlation = system.diffusion_correlation;
  problem.noise = fitted.fit->now.noise;
  problem.drift = [&](const std::vector<int>& /*none*/) { return drift; };
  problem.diffusion = field_of(system, system.parse_diffusion(), 1, 0);
  DiffusionFit fit(problem, executor);
  if (!fit.converge()) return "the model has no finite values on it";
  noise = measurement_noise(fit.model());
  const Innovations& pass = fit.innovations();
  const Whiteness white = fit.whiteness();
  if (white.by_memory.is_plain() ||
      white.by_state.share > kSameVariance / 5 + 4 * white.by_state.standard_error)
    return "what the drift leaves of it is no noise";
  const double ratio = pass.whitened().square().sum() / pass.count;
  if (std::abs(ratio - 1) > kSameVariance * pass.news / pass.count + 4 * std::sqrt(2 / pass.count))
    return fmt::format("its process noise is {} than the diffusion",
                       ratio > 1 ? "larger" : "smaller");
  return "";
}

}  // namespace

Series coordinates_of(const Measurements& grid, const std::vector<int>& places,
                      const Equations& system) {
  const auto size = static_cast<int>(system.coordinates().size());
  Series all = grid.series().with({size, std::vector<double>(grid.files.size() * size, NAN)});
  for (std::size_t i = 0; i < grid.files.size(); ++i) {
    for (int c = 0; c < grid.dimension(); ++c)
      all.points[i][places[c]] = grid.series().points[i][c];
    for (std::size_t c = 0; c < grid.input_names.size(); ++c)
      all.points[i][system.variables.size() + c] = grid.inputs[i][c];
    if (system.drive_period > 0) all.points[i].back() = grid.samples.times[i];
  }
  const Cycles cycles = system.cycles();
  for (int c = 0; c < cycles.own(size); ++c) {
    double last = NAN;
    for (std::size_t i = 0; i < grid.files.size() && cycles.has(c); ++i) {
      double& angle = all.points[i][c];
      if (!std::isnan(last)) angle = last + std::remainder(angle - last, cycles.periods[c]);
      if (!std::isnan(angle)) last = angle;
    }
  }
  return all;
}

Series with_next_inputs(const Measurements& grid) {
  Series rows = rows_with_inputs(grid);
  for (const std::uint32_t at : rows.window_starts(1))
    std::ranges::copy(grid.inputs[at + 1], rows.points[at].begin() + grid.dimension());
  return rows;
}

FittedField track_equations(const FoundEquations& found, Observations rows, Noise noise,
                            int substeps, const Executor& executor, double slack,
                            std::vector<Distortion> distortions) {
  const Equations& system = found.system;
  std::vector<std::string> free;
  VectorXd weights(found.weights.size());
  for (const auto& weight : found.weights) {
    weights(std::ssize(free)) = system.parameters.at(weight.name);
    free.push_back(weight.name);
  }
  const auto field = field_of(system, system.parse(free), rows.lags, weights.size());
  field->distortions = std::move(distortions);
  const auto start = [&] {
    auto fit = std::make_shared<ParametricFit>(rows, field->dimension, executor);
    if (substeps > 0) fit->set_substeps(substeps);
    fit->now.weights = weights;
    return fit;
  };
  auto fit = start();
  if (!system.diffusion.empty()) {
    noise.process =
        take_diffusion(system, *field, weights, fit->now.states.points, fit->grid().step, rows);
    fit = start();
  }
  fit->now.noise.measurement = noise.measurement;
  fit->now.noise.correlation = system.diffusion_correlation;
  for (int c = 0; c < field->dimension; ++c) {
    if (substeps == 0) noise.process[c] /= std::sqrt(fit->grid().substeps);
    noise.process[c] = std::max(noise.process[c], fit->now.noise.least_process(c));
  }
  fit->anneal_to(*field, noise, slack);
  while (substeps == 0 && fit->resolve_steps(*field)) fit->smooth(*field, 2);
  return {found, field, fit, VectorXd::Ones(weights.size()), {}};
}

/// Around the whole recording's states, one step is Kalman's filter on these rows alone.
AnalysisState analysis_after(const FittedField& fitted, const std::vector<int>& shown, Range past,
                             bool uncertain, const std::vector<VectorXd>& draws) {
  const ParametricFit window = fitted.fit->window(past);
  const int lags = window.grid().lags;
  const auto under = [&](const VectorXd& weights) {
    ParametricFit own = window;
    own.try_weights(*fitted.field, weights);
    return own;
  };
  const auto state_of = [&](const ParametricFit& own) {
    const Points& states = own.now.states.points;
    return states.part({static_cast<int>(states.size()) - lags, lags}).values;
  };
  ParametricFit own = under(window.now.weights);
  AnalysisState analysis{state_of(own), {}, {static_cast<int>(shown.size()), {}}};
  const Points rows =
      own.grid().scaling.restore(own.readings(*fitted.field).every(own.grid().substeps).points);
  for (std::size_t i = rows.size() - Readout::kHalfWidth; i < rows.size(); ++i) {
    for (const int c : shown) analysis.history.values.push_back(rows[i][c]);
  }
  if (!uncertain) return analysis;
  const auto size = static_cast<int>(analysis.state.size());
  const RowMatrix root = square_root(
      FieldDefects(*fitted.field, own.grid()).covariance_of_last(own.grid().series, own.now, size));
  analysis.root.assign(root.data(), root.data() + root.size());
  analysis.departures.dimension = size;
  for (const VectorXd& weights : draws) {
    const std::vector<double> moved = state_of(under(weights));
    for (int c = 0; c < size; ++c)
      analysis.departures.values.push_back(moved[c] - analysis.state[c]);
  }
  return analysis;
}

std::pair<Points, Points> cleaned_and_states(const FittedField& fitted,
                                             const std::vector<int>& shown) {
  const Observations& grid = fitted.fit->grid();
  const Points samples = grid.scaling.restore(fitted.fit->states_at_rows().points);
  const Points readings =
      grid.scaling.restore(fitted.fit->readings(*fitted.field).every(grid.substeps).points);
  Points cleaned(static_cast<int>(shown.size()), {});
  Points states(static_cast<int>(fitted.found.system.variables.size()), {});
  for (int i = 0; i < static_cast<int>(samples.size()); ++i) {
    for (const int c : shown) cleaned.values.push_back(readings[i][c]);
    for (int lag = grid.lags - 1; lag > 0; --lag) states.push_back(samples[std::max(0, i - lag)]);
    states.push_back(samples[i].first(fitted.field->dimension));
  }
  return {std::move(cleaned), std::move(states)};
}

std::vector<int> EquationsForecaster::hidden() const {
  std::vector<int> all =
      Range{0, static_cast<int>(equations_of(stored)->variables.size())}.indices();
  std::erase_if(all, [&](int c) { return std::ranges::count(shown, c) > 0; });
  return all;
}

Points EquationsForecaster::run(Points states, const std::vector<AnalysisState>& starts,
                                const std::vector<Points>& inputs, int steps, Random& random,
                                const Executor& executor) const {
  if (distortions.empty())
    return ModelForecaster::run(std::move(states), starts, inputs, steps, random, executor);
  // A column that is read late needs the rows after the last.
  constexpr int kMore = 3;
  const Points plain =
      ModelForecaster::run(states, starts, inputs, steps + kMore, random, executor);
  std::vector<double> values;
  for (const auto& parameter : equations_of(stored)->parameters) values.push_back(parameter.second);
  Points all(columns(), {});
  for (int k = 0; k < static_cast<int>(states.size()); ++k) {
    Series own{{columns(), {}}, {{0, 1 + steps + kMore}}, {0}};
    for (const int c : shown) own.points.values.push_back(stored.to_data(states[k][c], c));
    own.points.push_back(plain.part({k * (steps + kMore), steps + kMore}).values);
    for (int step = 0; step < steps + kMore; ++step)
      own.times.push_back(own.times.back() + starts[0].step(step) * stored.dt);
    VectorXd::Map(own.points.values.data(), std::ssize(own.points.values)) += offsets_of(
        distortions, VectorXd::Map(values.data(), std::ssize(values)), own, columns(), stored.dt);
    all.push_back(own.points.part({1, steps}).values);
  }
  return all;
}

Record EquationsForecaster::save(const AnalysisState& last) const {
  Record record = ModelForecaster::save(last);
  std::vector<double> table;
  for (const auto& [kind, variable, weight] : distortions)
    table.insert(table.end(), {static_cast<double>(kind), 1.0 * variable, 1.0 * weight});
  if (!table.empty()) record.put("distortions", extents(distortions.size(), 3), table);
  if (has_exposure) record.put("has_exposure", 1);
  return record;
}

AnalysisState EquationsForecaster::load(const Record& record) {
  AnalysisState last = ModelForecaster::load(record);
  has_exposure = record.arrays.contains("has_exposure");
  const Points table(3, record.arrays.contains("distortions") ? record.values("distortions")
                                                              : std::vector<double>());
  const std::array<std::size_t, 3> limits{std::size(Distortion::kNames), shown.size(),
                                          equations_of(stored)->parameters.size()};
  for (std::size_t k = 0; k < table.size(); ++k) {
    if (!std::ranges::equal(table[k], limits, [](double own, std::size_t limit) {
          return own >= 0 && own < static_cast<double>(limit);
        }))
      throw StorageError("its instruments are not those of its model");
    distortions.push_back({static_cast<Distortion::Kind>(table[k][0]),
                           static_cast<int>(table[k][1]), static_cast<int>(table[k][2])});
  }
  return last;
}

Assimilation EquationsForecaster::follow(const Measurements& grid, const Executor& executor) const {
  FoundEquations found;
  Equations& system = found.system = *equations_of(stored);
  for (const auto& parameter : system.parameters) found.weights.push_back({parameter.first});
  Scaling scaling = stored.scaling;
  const auto channels = static_cast<int>(scaling.std.size()) / lags;
  for (auto* part : {&scaling.mean, &scaling.std}) part->resize(channels);
  std::vector<int> places = shown;
  for (int& c : places) c %= channels;
  const Series seen = lags > 1 ? with_next_inputs(grid) : coordinates_of(grid, places, system);
  const Observations rows{
      seen.with(scaling.standardise(seen.points)), scaling, grid.dt, 1, system.step > 0, lags};
  require_rows(grid, lags + 1);
  Assimilation result{std::make_shared<EquationsForecaster>(*this)};
  FittedField tracked;
  for (const double slack : kSlacksOfHidden) {
    FittedField own = track_equations(found, rows, noise, substeps, executor, slack, distortions);
    std::string misfit;
    if (system.diffusion.empty()) {
      const auto adapted = std::make_shared<ParametricFit>(*own.fit);
      misfit = adapted->follow(*own.field, period);
      own.fit = adapted;
    } else {
      Noise refitted = noise;
      misfit = misfit_under_noise(system, own, rows, period, has_exposure, refitted, executor);
      if (!is_alike(noise, refitted))
        own = track_equations(found, rows, refitted, substeps, executor, slack);
    }
    if (!tracked.fit || misfit.empty()) std::tie(tracked, result.misfit) = std::tie(own, misfit);
    if (misfit.empty() || std::ssize(shown) == own.field->dimension || !system.diffusion.empty())
      break;
  }
  std::tie(result.cleaned, result.states) = cleaned_and_states(tracked, places);
  std::vector<VectorXd> drawn;
  drawn.reserve(draws.size());
  for (std::size_t k = 0; k < draws.size(); ++k)
    drawn.emplace_back(VectorXd::Map(draws[k].data(), draws.dimension));
  if (const auto past = last_rows(seen, std::max(Readout::kHalfWidth, lags) + 1))
    result.analysis = analysis_after(tracked, places, *past, true, drawn);
  return result;
}

}  // namespace nearflow
