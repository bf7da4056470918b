// Equations with their instruments, along rows at any times.
#include "forecast/shooting_forecaster.hpp"

#include <fmt/format.h>

#include "core/error.hpp"
#include "core/text.hpp"
#include "models/equations_model.hpp"

namespace nearflow {

using Eigen::MatrixXd;
using Eigen::VectorXd;

ShootingForecaster::ShootingForecaster(StoredModel model, const std::vector<std::string>& names,
                                       const ShootingFit& fit)
    : names_(names) {
  stored = std::move(model);

  readout.error.resize(names.size());
  take(fit);
  const MatrixXd root = fit.root(kPrecision)(
      std::vector(fit.problem->places.back().begin(),
                  fit.problem->places.back().begin() + fit.problem->parameters()),
      Eigen::all);
  covariance_ = product(root, root.transpose());
}

void ShootingForecaster::take(const ShootingFit& fit) {
  const ShootingProblem& problem = *fit.problem;
  system_ = std::make_shared<MeasuredSystem>(problem.system);
  sizes_ = problem.sizes;
  coordinates_.clear();
  for (int k = 0; k < problem.parameters(); ++k)
    coordinates_.push_back(problem.coordinates[problem.places.back()[k]]);
  level_ = fit.needs_process_noise ? fit.level : 0;
}

std::vector<int> ShootingForecaster::hidden() const {
  std::vector<int> all = Range{0, system_->variables}.indices();
  std::erase_if(all, [&](int c) { return std::ranges::count(names_, stored.variables[c]) > 0; });
  return all;
}

AnalysisState ShootingForecaster::analysis_at(const ShootingFit& fit, int row,
                                              const MatrixXd& root) {
  const ShootingProblem& problem = *fit.problem;
  const std::vector<Range>& runs = problem.rows.series().runs;
  const auto run =
      static_cast<int>(std::ranges::upper_bound(runs, row, {}, &Range::first) - runs.begin()) - 1;
  const Trajectory& own = (*fit.runs)[run];
  const int at = row - runs[run].first;
  const int n = problem.system.size;
  const int free = problem.parameters();
  const std::vector<int>& places = problem.places[run];
  AnalysisState analysis{{own.filtered.row(at).begin(), own.filtered.row(at).end()},
                         {},
                         points_of(own.cleaned.row(at))};
  for (int k = 0; k < free; ++k) analysis.state.push_back(fit.estimate(places[k]));
  analysis.state.push_back(problem.rows.samples.times[row]);
  for (int c = 0; c < problem.system.drives; ++c)
    analysis.state.push_back(problem.rows.inputs[row][c]);
  if (root.size() == 0 && fit.estimate.size() > 0) return analysis;
  const MatrixXd local = root(places, Eigen::all);
  // In units of each variable's scale, so that the root keeps the digits of the small ones.
  VectorXd units = VectorXd::Ones(std::ssize(analysis.state));
  units.head(n) = problem.sizes.scales;
  MatrixXd all = MatrixXd::Zero(units.size(), root.cols());
  all.topRows(n).noalias() = own.sensitivities[at].lazyProduct(
      (problem.derivatives(fit.estimate, run).asDiagonal() * local).eval());
  all.middleRows(n, free) = local.topRows(free);
  MatrixXd covariance = all.lazyProduct(all.transpose());
  if (!own.covariances.empty()) covariance.topLeftCorner(n, n) += own.covariances[at];
  const RowMatrix joint =
      units.asDiagonal() * square_root(covariance.cwiseQuotient(units * units.transpose()));
  analysis.root.assign(joint.data(), joint.data() + joint.size());
  return analysis;
}

std::pair<Points, Points> ShootingForecaster::cleaned_and_states(const ShootingFit& fit,
                                                                 bool has_clock) {
  const ShootingProblem& problem = *fit.problem;
  Points cleaned(problem.rows.dimension(), {});
  Points states(problem.system.variables + (has_clock ? 1 : 0), {});
  for (const Trajectory& own : *fit.runs) {
    cleaned.push_back(points_of(own.cleaned).values);
    for (const auto& row : own.states.rowwise()) {
      const double time = problem.rows.samples.times[states.size()];
      states.values.insert(states.values.end(), row.begin(),
                           row.begin() + problem.system.variables);
      if (has_clock) states.values.push_back(time);
    }
  }
  return {std::move(cleaned), std::move(states)};
}

Points ShootingForecaster::run(Points states, const std::vector<AnalysisState>& starts,
                               const std::vector<Points>& inputs, int steps, Random& /*random*/,
                               const Executor& executor) const {
  const int n = system_->size;
  const auto members = static_cast<int>(states.size() / starts.size());
  Points all = Points::zeros(states.size() * steps, columns());
  executor.for_each(static_cast<int>(states.size()), [&](int k) {
    const AnalysisState& start = starts[k / members];
    // The first row is the last that was seen, from which any total counts.
    Measurements rows;
    rows.samples.series = Series::of_equal_runs(
        {columns(), std::vector<double>((steps + 1UL) * columns(), NAN)}, steps + 1);
    rows.samples.times = {start.state[n + coordinates_.size()]};
    rows.files.resize(steps + 1);
    rows.inputs = Points::zeros(steps + 1, std::max(1, system_->inputs));
    const int read = needs_inputs() ? system_->drives : 0;
    for (int step = 0; step < steps; ++step) {
      rows.samples.times.push_back(rows.samples.times.back() + start.step(step) * stored.dt);
      for (int c = 0; c < read; ++c) {
        const Points& future = inputs[k / members];
        rows.inputs[step + 1][c] = future[std::min<std::size_t>(step, future.size() - 1)][c];
      }
    }
    std::copy_n(start.state.end() - system_->drives, system_->drives, rows.inputs[0].begin());
    Pass pass{VectorXd(coordinates_.size()), VectorXd::Map(states[k].data(), n), true};
    for (int j = 0; const Coordinate& own : coordinates_) {
      pass.parameters(j) = own.value(std::clamp(states[k][n + j], own.low, own.high));
      ++j;
    }
    Random random(0, Purpose::kProcessNoise, k);
    std::tie(pass.level, pass.random) =
        std::pair(k % members > 0 ? inflation * level_ : 0, &random);
    if (pass.level == 0) pass.random = nullptr;
    const Trajectory own(*system_, sizes_, rows, {0, steps + 1}, pass);
    for (int i = 0; i < steps * columns(); ++i)
      all.values[std::size_t(k) * steps * columns() + i] = own.readings[columns() + i].mean;
  });
  return all;
}

Assimilation ShootingForecaster::assimilate(Measurements measured, const Executor& executor) const {
  Measurements rows = measured.as_measured ? *measured.as_measured : measured;
  std::tie(rows.dt, rows.columns, rows.input_names) =
      std::tie(stored.dt, measured.columns, measured.input_names);
  Assimilation result = follow(rows, executor);
  result.grid = std::move(rows);
  return result;
}

/// The parameters that the runs share stay. The starts, the others and the noises are fitted again.
Assimilation ShootingForecaster::follow(const Measurements& grid, const Executor& executor) const {
  constexpr double kMostGrowth = 2;
  const Equations& system = *equations_of(stored);
  const int free = static_cast<int>(coordinates_.size());
  const FirstValues known{
      VectorXd::NullaryExpr(free,
                            [&](auto k) { return system.parameters.at(system_->parameters[k]); }),
      stored.scaling.mean, stored.scaling.std, period * stored.dt, column_noise};
  const auto problem = std::make_shared<ShootingProblem>(*system_, grid, known);
  ShootingFit fit(problem, executor);
  std::vector<int> shared;
  for (int k = 0; k < free; ++k) {
    if (std::ranges::count(system_->protocol.per_run, system_->parameters[k]) > 0) continue;
    fit.is_held[k] = true;
    shared.push_back(k);
  }
  const auto filtered = fit.solve();
  if (filtered && filtered->cost + kLeastGainOfProcessNoise < fit.cost) fit = *filtered;
  if (!fit.linearise(Pass::Detail::kAll))
    throw InputError("the model has no finite values on this data");
  const auto adapted = std::make_shared<ShootingForecaster>(*this);
  adapted->take(fit);
  Assimilation result{adapted};
  std::tie(result.cleaned, result.states) = cleaned_and_states(fit, system.has_clock());
  const auto faults = fit.faults();
  // Equations that fell short of their own recording are held to what they left there.
  for (int c = 0; const double own : fit.deviations()) {
    if (mends_rows && own > kMostGrowth * column_noise[c++])
      result.misfit = "it leaves far more than it did of the fitted recording";
  }
  if (!mends_rows && !faults.empty()) result.misfit = faults[0].second;
  if (!mends_rows && fit.needs_process_noise && fit.level > fit.relative_noise() / 3)
    result.misfit = "its runs stray from the data";
  // What the fit has told of the shared parameters is their prior.
  if (!shared.empty()) {
    const VectorXd chain = VectorXd::NullaryExpr(std::ssize(shared), [&](auto j) {
      const int k = shared[j];
      return problem->coordinates[k].derivative(fit.estimate(k)) /
             coordinates_[k].derivative(coordinates_[k].place(known.parameters(k)));
    });
    fit.equations.curvature(shared, shared) +=
        Cholesky(covariance_(shared, shared))
            .solve(MatrixXd::Identity(chain.size(), chain.size()))
            .cwiseProduct(chain * chain.transpose());
  }
  result.analysis = analysis_at(fit, static_cast<int>(grid.files.size()) - 1, fit.root(kPrecision));
  return result;
}

Record ShootingForecaster::save(const AnalysisState& last) const {
  Record record = ColumnForecaster::save(last);
  const auto put = [&](const char* name, const MatrixXd& values) {
    if (values.size() > 0) record.put(name, {values.data(), values.data() + values.size()});
  };
  // Names are kept as their places among the model's own.
  const Equations& system = *equations_of(stored);
  const std::vector<std::string> known = measurable_names(system);
  std::vector<double> shown;
  shown.reserve(names_.size());
  for (const std::string& name : names_)
    shown.push_back(static_cast<double>(std::ranges::find(known, name) - known.begin()));
  record.put("measured", shown);
  Points coordinates(5, {});
  for (std::size_t k = 0; k < coordinates_.size(); ++k) {
    const Coordinate& own = coordinates_[k];
    const auto place =
        std::distance(system.parameters.begin(), system.parameters.find(system_->parameters[k]));
    coordinates.push_back(std::array{static_cast<double>(place), own.scale,
                                     own.is_logarithmic ? 1.0 : 0.0, own.low, own.high});
  }
  if (!coordinates_.empty())
    record.put("parameters", extents(coordinates.size(), 5), coordinates.values);
  put("covariance", covariance_);
  put("scales", sizes_.scales);
  put("floors", sizes_.floors);
  put("process_noise", sizes_.process);
  record.put("level", level_);
  return record;
}

AnalysisState ShootingForecaster::load(const Record& record) {
  const Equations* system = equations_of(stored);
  if (system == nullptr) throw StorageError("its model has no equations");
  const StoredModel model = std::exchange(stored, {});
  AnalysisState last = ColumnForecaster::load(record);
  stored = model;
  const std::vector<std::string> known = measurable_names(*system);
  for (const double place : record.finite("measured", extents(columns())))
    names_.push_back(known.at(static_cast<std::size_t>(place)));
  std::vector<std::string> all;
  for (const auto& parameter : system->parameters) all.push_back(parameter.first);
  std::vector<std::string> free;
  const Points coordinates(5, record.arrays.contains("parameters") ? record.values("parameters")
                                                                   : std::vector<double>());
  for (std::size_t k = 0; k < coordinates.size(); ++k) {
    free.push_back(all.at(static_cast<std::size_t>(coordinates[k][0])));
    coordinates_.push_back(
        {coordinates[k][1], coordinates[k][2] != 0, coordinates[k][3], coordinates[k][4]});
  }
  system_ = std::make_shared<MeasuredSystem>(*system, free, names_);
  const auto vector = [&](const char* name, std::size_t size) {
    return size == 0
               ? VectorXd()
               : VectorXd::Map(record.finite(name, {size}).data(), static_cast<Eigen::Index>(size));
  };
  covariance_ =
      vector("covariance", free.size() * free.size()).reshaped(std::ssize(free), std::ssize(free));
  sizes_ = {vector("scales", system_->size),
            vector("floors", system_->size),
            vector("process_noise", system_->size),
            {}};
  level_ = record.number("level");
  if (!last.state.empty() && last.state.size() != system_->size + free.size() + 1 + system_->drives)
    throw StorageError("its last state is not one of its model");
  return last;
}

}  // namespace nearflow
