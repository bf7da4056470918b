#include "assimilation/fit_parameters.hpp"

#include <fmt/format.h>

#include "core/statistics.hpp"
#include "dynamics/flow.hpp"
#include "signal/gaps.hpp"

namespace nearflow {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

constexpr int kMostParameters = 200;
/// A step changes a parameter by at most this share of its first value.
constexpr double kMostChange = 0.25;
/// A parameter whose standard error is this share of its size is not determined, unless it is just
/// small: one that is this strongly tied to others, or that has next to no effect.
constexpr double kUndetermined = 0.5, kTied = 0.95, kNoEffect = 100;

/// Its weights are the free parameters, each in a unit of its own.
class ParameterField : public ParametricField {
 public:
  ParameterField(const Equations& system, const std::vector<std::string>& free, VectorXd units)
      : expressions_(system.parse(free)),
        channels_(static_cast<int>(system.coordinates().size())),
        units_(std::move(units)) {
    dimension = static_cast<int>(expressions_.size());
    basis.setIdentity(units_.size(), units_.size());
    for (int equation = 0; equation < dimension; ++equation) {
      for (const int name : variables_of(expressions_[equation])) {
        const auto feature = static_cast<int>(sensitivities.size());
        if (name >= channels_)
          sensitivities.push_back(
              {equation, name - channels_, {{feature, units_(name - channels_)}}});
      }
    }
  }

  Values evaluate(const VectorXd& weights, const MatrixXd& points) const override {
    Values result{MatrixXd(points.rows(), dimension),
                  MatrixXd::Zero(points.rows(), dimension * dimension)};
    run(weights, points, result.values, [&](int equation, std::vector<double*>& slopes) {
      for (int j = 0; j < dimension; ++j)
        slopes[j] = result.jacobians.col(equation * dimension + j).data();
    });
    return result;
  }

  MatrixXd features(const VectorXd& weights, const MatrixXd& points) const override {
    MatrixXd values(points.rows(), dimension);
    MatrixXd result = MatrixXd::Zero(points.rows(), std::ssize(sensitivities));
    run(weights, points, values, [&](int equation, std::vector<double*>& slopes) {
      for (const Sensitivity& own : sensitivities) {
        if (own.equation == equation)
          slopes[channels_ + own.direction] = result.col(own.features[0].first).data();
      }
    });
    return result;
  }

 private:
  /// `place` says where each equation's derivatives go.
  template <class Place>
  void run(const VectorXd& weights, const MatrixXd& points, MatrixXd& values,
           const Place& place) const {
    const MatrixXd parameters =
        weights.cwiseProduct(units_).transpose().replicate(points.rows(), 1);
    std::vector<const double*> columns;
    for (const MatrixXd* part : {&points, &parameters}) {
      for (int c = 0; c < part->cols(); ++c) columns.push_back(part->col(c).data());
    }
    for (int equation = 0; equation < dimension; ++equation) {
      std::vector<double*> slopes(columns.size(), nullptr);
      place(equation, slopes);
      differentiate(expressions_[equation], columns, static_cast<int>(points.rows()),
                    values.col(equation).data(), slopes);
    }
  }

  std::vector<Expression> expressions_;
  int channels_;
  VectorXd units_;
};

/// The data's own for what is seen. For what is hidden, that of short runs of the first equations
/// from the data.
Scaling scaling_of(const ParametersProblem& problem, const Executor& executor) {
  constexpr int kStarts = 32, kStops = 60;
  constexpr double kCycles = 6;
  const SystemSettings& system = problem.system;
  const Points filled = with_gaps_filled(problem.rows).points;
  Scaling scaling = Scaling::of(filled);
  Points starts = filled.every(divide_up<std::size_t>(filled.size(), kStarts));
  std::vector<int> hidden;
  Random random(0, Purpose::kInitialStates);
  for (int c = 0; c < filled.dimension; ++c) {
    if (scaling.std[c] > 0) continue;
    scaling.std[c] = 1;
    if (c >= std::ssize(system.variables)) continue;
    hidden.push_back(c);
    for (std::size_t i = 0; i < starts.size(); ++i)
      starts[i][c] = system.initial_mean[c] + system.initial_std[c] * random.normal();
  }
  if (hidden.empty()) return scaling;
  const Points runs =
      sample_flow(*system.field(), starts,
                  {kStops, std::max(system.step, kCycles * problem.period * problem.dt / kStops),
                   with_budget({1e-5, 1e-12, kPreciseSteps}, 1), 1e30},
                  executor);
  for (const int c : hidden) {
    // Medians over the runs, since some may be on their way to infinity.
    std::vector<double> centres;
    std::vector<double> spreads;
    for (int i = 0; i < static_cast<int>(starts.size()); ++i) {
      const std::vector<double> run = runs.part({i * (kStops + 1), kStops + 1}).coordinate(c);
      if (!(standard_deviation(run) > 0)) continue;
      centres.push_back(mean(run));
      spreads.push_back(standard_deviation(run));
    }
    scaling.mean[c] = centres.empty() ? system.initial_mean[c] : median(centres);
    scaling.std[c] = !spreads.empty() ? median(spreads)
                                      : std::max(system.initial_std[c], std::abs(scaling.mean[c]));
    if (scaling.std[c] == 0) scaling.std[c] = 1;
  }
  return scaling;
}

/// Anneals the process noise. At first that of the hidden variables is `slack` times the others':
/// with little, the data drives them as in synchronisation, and with much, they serve the data.
bool anneal(ParametricFit& fit, const ParametricField& field, double slack,
            const Executor& executor) {
  constexpr int kFirstMoves = 12, kMostIterations = 80;
  bool has_hidden = false;
  for (int c = 0; c < field.dimension; ++c) {
    has_hidden |= fit.is_hidden(c);
    if (fit.is_hidden(c)) fit.now.noise.process[c] *= slack;
  }
  if (has_hidden) {
    fit.smooth(field, kFirstMoves);
    fit.now.noise.holds_process = true;
    fit.converge(field, kFirstMoves, 10 * kSettledDeviance, executor, kMostChange);
    fit.now.noise.holds_process = false;
  }
  do {
    fit.converge(field, kMostIterations, kSettledDeviance, executor, kMostChange);
  } while (std::isfinite(fit.now.deviance) && fit.resolve_steps(field));
  return std::isfinite(fit.now.deviance) && fit.drop_process_noise(field, executor, kMostChange);
}

/// Names the parameters that the data does not determine, in groups that trade off.
void find_indistinct(FittedField& fitted) {
  FoundEquations& found = fitted.found;
  const auto size = std::ssize(found.weights);
  const auto looseness = [&](Eigen::Index k) {
    return found.weights[k].error / 2 / std::max(std::abs(found.weights[k].value), fitted.units(k));
  };
  std::vector<bool> taken(size);
  for (int k = 0; k < size; ++k) {
    if (taken[k] || looseness(k) < kUndetermined) continue;
    std::vector<int> group{k};
    taken[k] = true;
    for (std::size_t next = 0; next < group.size(); ++next) {
      for (int j = 0; j < size; ++j) {
        // Where several directions are free, two loose parameters share only a part of them.
        const double needed = looseness(j) < kUndetermined ? kTied : 1 - kTied;
        if (taken[j] || !(std::abs(found.correlations[group[next] * size + j]) > needed)) continue;
        group.push_back(j);
        taken[j] = true;
      }
    }
    if (group.size() == 1 && looseness(k) < kNoEffect) continue;
    std::ranges::sort(group);
    found.indistinct.emplace_back();
    for (const int j : group) {
      found.indistinct.back().push_back(found.weights[j].name);
      fitted.root.row(j).setZero();
    }
  }
  for (const auto& group : found.indistinct) {
    for (auto& weight : found.weights) {
      if (std::ranges::count(group, weight.name) > 0) weight.error = NAN;
    }
  }
}

}  // namespace

FittedField fit_parameters(const ParametersProblem& problem, const Executor& executor) {
  const SystemSettings& system = problem.system;
  FittedField fitted;
  fitted.found.system = system;
  std::vector<std::string> free;
  std::vector<double> first;
  for (const auto& [name, value] : system.parameters) {
    if (std::ranges::count(system.fixed, name) > 0) continue;
    free.push_back(name);
    first.push_back(value);
    fitted.found.weights.push_back({name});
  }
  if (std::ssize(free) > kMostParameters)
    throw SettingError(
        "system.equations",
        fmt::format("a fit takes at most {} parameters that are not fixed", kMostParameters));
  const auto values = VectorXd::Map(first.data(), std::ssize(first));
  fitted.units = (values.array() == 0).select(1, values.cwiseAbs());
  const auto field = std::make_shared<ParameterField>(system, free, fitted.units);

  const Scaling scaling = scaling_of(problem, executor);
  std::vector<double> noise = problem.noise;
  for (std::size_t c = 0; c < noise.size(); ++c) noise[c] /= scaling.std[c];
  ParametricFit start({{scaling.standardise(problem.rows.points), problem.rows.runs},
                       scaling,
                       problem.dt,
                       1,
                       system.step > 0},
                      field->dimension, noise);
  start.now.weights = values.cwiseQuotient(fitted.units);
  const MatrixXd sides =
      field->evaluate(start.now.weights, in_own_units(start.now.states.points, scaling)).values;
  for (int c = 0; c < field->dimension; ++c) {
    if (!sides.col(c).allFinite())
      throw SettingError(fmt::format("system.equations[{}]", c),
                         fmt::format("equation {} is not finite everywhere on the data, with the "
                                     "parameters as they are",
                                     c + 1));
  }

  std::shared_ptr<ParametricFit> best;
  bool is_deterministic = false;
  for (const double slack : {0.1, 1.0, 0.01}) {
    auto fit = std::make_shared<ParametricFit>(start);
    is_deterministic = anneal(*fit, *field, slack, executor);
    const auto unexplained = [](const ParametricFit& own) {
      return std::isfinite(own.now.deviance)
                 ? mean(own.now.noise.process) * std::sqrt(own.grid().substeps)
                 : INFINITY;
    };
    if (!best || is_deterministic || unexplained(*fit) < unexplained(*best)) best = fit;
    if (is_deterministic || std::ranges::none_of(Range{0, field->dimension}.indices(),
                                                 [&](int c) { return start.is_hidden(c); }))
      break;
  }
  // Hidden values that are held in place, however weakly, would seem to fix a free parameter.
  constexpr double kLoosening = 10;
  ParametricFit loose = *best;
  loose.now.noise.stand_in *= kLoosening;
  std::optional<QuadraticModel> near = loose.expand(*field);
  if (!near) near = best->expand(*field);
  fitted.field = field;
  fitted.fit = best;
  fitted.take_estimates(near);
  if (near) find_indistinct(fitted);
  fitted.judge(is_deterministic, problem.period);
  return fitted;
}

}  // namespace nearflow
