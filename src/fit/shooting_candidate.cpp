// Equations that were fitted by shooting, as a candidate.
#include "fit/shooting_candidate.hpp"

#include <fmt/format.h>

#include "estimation/growth.hpp"
#include "fit/calibration.hpp"
#include "fit/drawn_spectra.hpp"
#include "fit/equation_problems.hpp"
#include "fit/equations_candidate.hpp"
#include "forecast/shooting_forecaster.hpp"
#include "models/equations_model.hpp"

namespace nearflow {

namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// Along the solver's own steps, with the parameters of `estimate`.
TangentFlow tangent_flow(const ShootingFit& fit, const VectorXd& estimate) {
  const ShootingProblem& problem = *fit.problem;
  const MeasuredSystem& system = problem.system;
  const int d = system.variables;
  Tape rates = system.rates;
  TangentFlow flow;
  for (int run = 0; const Trajectory& own : *fit.runs) {
    const VectorXd parameters = problem.pass_of(estimate, run++).parameters;
    struct Node {
      VectorXd arguments, velocity;
      RowMatrix jacobian;
    };
    const auto node_at = [&](VectorXd arguments) {
      arguments.tail(parameters.size()) = parameters;
      Node node{std::move(arguments), VectorXd(system.size), RowMatrix::Zero(d, d)};
      rates.differentiate(node.arguments.data(), node.velocity.data());
      for (const Tape::Entry& entry : rates.jacobian) {
        if (entry.output < d && entry.argument < d)
          node.jacobian(entry.output, entry.argument) = entry.derivative *
                                                        problem.sizes.scales(entry.argument) /
                                                        problem.sizes.scales(entry.output);
      }
      return node;
    };
    Node early = node_at(matrix_of(own.path).row(0));
    for (int step = 1; step < static_cast<int>(own.path.size()); ++step) {
      Node late = node_at(matrix_of(own.path).row(step));
      const double length = late.arguments(system.time()) - early.arguments(system.time());
      VectorXd middle = (early.arguments + late.arguments) / 2;
      // The rates of a stiff system magnify the solver's error.
      if (!own.was_stiff) middle.head(system.size) += length / 8 * (early.velocity - late.velocity);
      if (length > 0)
        flow.add(length, step == 1, early.jacobian, node_at(middle).jacobian, late.jacobian);
      early = std::move(late);
    }
  }
  return flow;
}

/// The means and spreads of the model's coordinates.
Scaling scaling_of(const ShootingFit& fit, const Equations& system, const Points& states) {
  Scaling all = Scaling::of(states);
  const Measurements& rows = fit.problem->rows;
  const auto add = [&](const std::vector<double>& values) {
    const Scaling own = Scaling::of({1, values});
    all.mean.push_back(own.mean[0]);
    all.std.push_back(own.std[0]);
  };
  for (int c = 0; c < std::ssize(system.inputs); ++c) add(rows.inputs.coordinate(c));
  if (system.drive_period > 0) add(rows.samples.times);
  for (int c = 0; c < std::ssize(all.std); ++c) {
    if (c < fit.problem->system.variables)
      all.std[c] = std::max(all.std[c], 0.01 * fit.problem->sizes.scales(c));
    if (c < states.dimension && system.cycles().has(c))
      all.std[c] = std::min(all.std[c], kSpreadOfAngle);
    if (!(all.std[c] > 0)) all.std[c] = 1;
  }
  return all;
}

void measure_exponents(const Problem& problem, const ShootingFit& fit, const MatrixXd& root,
                       Candidate& result, const Executor& executor) {
  const ShootingProblem& own = *fit.problem;
  const Equations& system = result.equations->system;
  Random random(problem.plan.seed, Purpose::kResampling);
  std::vector<VectorXd> draws{fit.estimate};
  while (std::ssize(draws) <= calibrated::kDrawsForExponents) {
    const VectorXd shift =
        root * VectorXd::NullaryExpr(root.cols(), [&] { return random.normal(); }).eval();
    draws.insert(draws.end(), {fit.estimate + shift, fit.estimate - shift});
  }
  const double timescale = problem.rows.timescale;
  DrawnEquations drawn{
      [&](int draw) {
        Equations moved = system;
        const VectorXd values =
            own.pass_of(draws[draw + 1], static_cast<int>(own.places.size()) - 1).parameters;
        for (int k = 0; k < values.size(); ++k)
          moved.parameters[own.system.parameters[k]] = values(k);
        return moved;
      },
      [&](int draw) {
        const TangentFlow flow = tangent_flow(fit, draws[draw + 1]);
        return rates_of(rates_of_flow(flow, kCyclesOfAligning * timescale), 1, flow.lengths.size());
      },
      result.forecaster->stored.scaling,
      {},
      timescale};
  const bool is_driven = own.system.reads_inputs() || own.system.rates.reads(own.system.time());
  // Free runs take an explicit solver, and one value of each parameter.
  if (!is_driven && system.inputs.empty() && system.drive_period == 0 && !system.has_clock() &&
      own.system.protocol.per_run.empty() &&
      std::ranges::none_of(*fit.runs, &Trajectory::was_stiff))
    drawn.states = drawn.scaling.standardise(result.states);
  pool_spectra({spectrum_of(drawn, executor)}, timescale, result);
  obey_theorems({own.system.variables + (is_driven ? 1 : 0), is_driven}, result);
  result.has_whole_spectrum = true;
}

/// Two standard deviations of each cleaned value, from the parameters and the starts.
Points errors_of_cleaned(const ShootingFit& fit, const MatrixXd& root) {
  Points errors(fit.problem->rows.dimension(), {});
  for (int run = 0; const Trajectory& own : *fit.runs) {
    const MatrixXd local = fit.problem->derivatives(fit.estimate, run).asDiagonal() *
                           root(fit.problem->places[run], Eigen::all);
    const MatrixXd covariance = local.lazyProduct(local.transpose());
    for (int at = 0; at < own.gradients.rows(); ++at)
      errors.values.push_back(
          2 *
          std::sqrt(std::max(
              0.0, own.readings[at].doubt +
                       own.gradients.row(at).lazyProduct(covariance).dot(own.gradients.row(at)))));
    ++run;
  }
  return errors;
}

}  // namespace

Candidate shooting_candidate(const std::shared_ptr<const Problem>& home,
                             const std::vector<std::string>& names, FittedByShooting fitted,
                             bool with_profiles, const Executor& executor) {
  const Problem& problem = *home;
  if (with_profiles) problem.progress.stage("profiling the parameters", 0);
  add_intervals(fitted, with_profiles, executor);
  const ShootingFit& fit = fitted.fit;
  const FoundEquations& found = fitted.found;
  Candidate result;
  result.home = home;
  result.equations = std::make_shared<FoundEquations>(found);
  result.has_equations = true;
  result.leaves_only_noise = found.shortfall.empty();
  result.description = described(found, 1) + (fit.level == 0 ? ", as a free run" : "");
  if (!found.shortfall.empty()) result.fault = kUnexplained + found.shortfall;
  result.notes = std::move(fitted.notes);
  std::ranges::copy(warnings_of(found), std::back_inserter(result.notes));
  if (found.starts.size() > 1 && found.starts_agreeing == 1)
    result.notes.push_back(
        fmt::format("warning: only one of {} starts came to this fit, so there may be a likelier "
                    "one; see --starts",
                    found.starts.size()));
  result.noise = fit.deviations();
  result.freedom = static_cast<double>(fit.estimate.size()) / fit.problem->values;
  std::tie(result.cleaned, result.states) =
      ShootingForecaster::cleaned_and_states(fit, found.system.has_clock());
  result.forecaster = std::make_shared<ShootingForecaster>(
      model_of(found.system, scaling_of(fit, found.system, result.states), problem.grid.dt), names,
      fit);
  // What a free run has missed, it will miss again.
  if (!found.shortfall.empty() && fit.level == 0)
    dynamic_cast<ColumnForecaster&>(*result.forecaster).readout.error = result.noise;
  const MatrixXd root = fit.root(ShootingForecaster::kPrecision);
  measure_exponents(problem, fit, root, result, executor);
  const Points errors = errors_of_cleaned(fit, root);
  result.arrays.put("rows/cleaned_error", extents(errors.size(), errors.dimension), errors.values);
  result.arrays.include("profiles/", fitted.profiles);
  result.analyse = [fit, root](const std::vector<Range>& pasts, bool uncertain) {
    std::vector<AnalysisState> all;
    all.reserve(pasts.size());
    for (const Range& past : pasts)
      all.push_back(
          ShootingForecaster::analysis_at(fit, past.end() - 1, uncertain ? root : MatrixXd()));
    return all;
  };
  if (fit.level > 0) return result;
  result.forecast = [cleaned = result.cleaned](const std::vector<Range>& pasts, int ahead) {
    std::vector<Points> all;
    all.reserve(pasts.size());
    for (const Range& past : pasts) all.push_back(cleaned.part({past.end(), ahead}));
    return all;
  };
  return result;
}

}  // namespace nearflow
