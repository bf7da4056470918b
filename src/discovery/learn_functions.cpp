// The unknown functions of given equations, learnt as splines together with the parameters and the
// states.
#include "discovery/learn_functions.hpp"

#include <fmt/format.h>

#include <numbers>

#include "core/statistics.hpp"
#include "discovery/few_terms.hpp"
#include "discovery/spline_law.hpp"
#include "dynamics/expression_law.hpp"

namespace nearflow {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

constexpr int kMostCoefficients = 500;
/// Along each argument, by their number. The second serves where the first is not enough.
constexpr int kIntervals[][2] = {{24, 72}, {7, 11}, {3, 3}};

MatrixXd some_rows(const MatrixXd& all, Eigen::Index most) {
  return all(Eigen::seq(0, Eigen::last, divide_up(all.rows(), most)), Eigen::all);
}

/// A function's arguments in all of its calls, at some states. `known` has no unknown functions.
MatrixXd visited(const SystemSettings& system, int function, Equations known,
                 const MatrixXd& states) {
  const auto calls = system.calls_of(system.unknown[function]);
  MatrixXd all(states.rows() * std::ssize(calls), std::ssize(calls[0]));
  for (int call = 0; call < std::ssize(calls); ++call) {
    known.equations = calls[call];
    all.middleRows(call * states.rows(), states.rows()) =
        ExpressionLaw(known.parse(), static_cast<int>(states.cols()), {}).values({}, states);
  }
  return all.unaryExpr([](double x) { return std::isfinite(x) ? x : 0; });
}

/// The size at which a function alone would move some variable as fast as the data does.
double unit_of(const SystemSettings& system, int function, double level, const ParametricFit& fit,
               const MatrixXd& states, double period) {
  SystemSettings known = with_level_functions(system, level);
  const std::string name = system.free_prefix('s') + "1";
  known.parameters[name] = level;
  known.functions[system.functions.size() + function] += "*0 + " + name;
  const ExpressionLaw field(known.parse({name}), static_cast<int>(states.cols()),
                            VectorXd::Ones(1));
  const MatrixXd effects = field.regressors(VectorXd::Constant(1, level), states);
  const Observations& grid = fit.grid();
  const double pace = grid.is_map ? 1 : 2 * std::numbers::pi / (period * grid.step * grid.substeps);
  double unit = INFINITY;
  for (const auto& own : field.sensitivities)
    unit = std::fmin(unit, pace * grid.scaling.std[own.equation] * std::sqrt(states.rows()) /
                               effects.col(own.features[0].first).norm());
  return unit > 0 && std::isfinite(unit) ? unit : 1;
}

class Learner {
 public:
  Learner(const SystemSettings& system, double level, ParametricFit fit, double period,
          const Executor& executor)
      : system_(system),
        parameters_(with_level_functions(system, level), false),
        executor_(executor),
        fit_(std::move(fit)),
        known_(parameters_.found.system) {
    // Of the hidden variables, only the spread is known yet.
    Points first = fit_.now.states.points;
    Random random(0, Purpose::kInitialStates);
    for (std::size_t i = 0; i < first.size(); ++i) {
      for (int c = 0; c < fit_.now.noise.outputs(); ++c) {
        if (fit_.is_hidden(c)) first[i][c] = 4 * random.uniform() - 2;
      }
    }
    const MatrixXd states = in_own_units(first, fit_.grid().scaling);
    for (int f = 0; f < std::ssize(system.unknown); ++f)
      units_.push_back(unit_of(system, f, level, fit_, states, period));
    lay_splines(states, 0, level);
    is_deterministic_ = anneal(fit_, *field_);
  }

  /// Lays the splines anew where their arguments have moved, or they are too coarse.
  void adapt() {
    for (int round = 0, fineness = 0; round < kMostSelections && std::isfinite(fit_.now.deviance);
         ++round) {
      known_ = estimates().at(field_->to_plain * fit_.now.weights);
      const bool suit = std::ranges::all_of(all_functions(), [&](int f) {
        return field_->functions[f].spline.suits(visited(system_, f, known_, states()));
      });
      if (suit && (is_deterministic_ || fineness++ > 0)) return;
      const auto before = std::tuple(fit_, field_, is_deterministic_);
      lay_splines(states(), fineness, NAN);
      is_deterministic_ = converge_parameters(fit_, *field_);
      if (!std::isfinite(fit_.now.deviance) || (std::get<bool>(before) && !is_deterministic_)) {
        std::tie(fit_, field_, is_deterministic_) = before;
        return;
      }
    }
  }

  FittedField result(double period) const {
    FittedField fitted = estimates();
    const std::optional<QuadraticModel> near = expand_loosely(fit_, *field_);
    const MatrixXd root = near ? near->root() : MatrixXd::Constant(size(), size(), NAN);
    fitted.root = field_->to_plain * root;
    set_estimates(fitted.found, fitted.fit->now.weights.cwiseProduct(fitted.units),
                  fitted.units.asDiagonal() * fitted.root);
    fitted.judge(is_deterministic_, period);
    if (!near) return fitted;
    find_indistinct(fitted.found, parameters_.units, fitted.root);
    for (const int f : all_functions()) describe(f, root, fitted.found);
    return fitted;
  }

 private:
  std::vector<int> all_functions() const {
    return Range{0, static_cast<int>(units_.size())}.indices();
  }
  Eigen::Index size() const { return field_->units.size(); }
  MatrixXd states() const { return in_own_units(fit_.now.states.points, fit_.grid().scaling); }

  /// With the splines' coefficients for weights.
  FittedField estimates() const {
    const auto plain = std::make_shared<ParametricFit>(fit_);
    plain->now.weights = field_->to_plain * fit_.now.weights;
    plain->now.priors.clear();
    return {field_->found, field_->plain, plain, field_->units, {}};
  }

  /// They start as the last ones were, or else at `level`.
  void lay_splines(const MatrixXd& states, int fineness, double level) {
    std::vector<SplineLaw::Function> functions;
    std::vector<double> weights(fit_.now.weights.begin(),
                                fit_.now.weights.begin() + parameters_.weights.size());
    for (const int f : all_functions()) {
      const MatrixXd all = visited(system_, f, known_, states);
      const Spline spline(all, kIntervals[all.cols() - 1][fineness]);
      const MatrixXd points = some_rows(all, 2000);
      const Range last = field_ ? field_->functions[f].weights : Range();
      const VectorXd amplitudes =
          spline.projection(points) / units_[f] *
          (field_ ? (field_->reading(f, points) * fit_.now.weights.segment(last.first, last.count))
                        .eval()
                  : VectorXd::Constant(points.rows(), level).eval());
      weights.insert(weights.end(), amplitudes.begin(), amplitudes.end());
      functions.push_back({spline, units_[f]});
    }
    if (!field_ && std::ssize(weights) > kMostCoefficients)
      throw SettingError(
          "system.unknown",
          fmt::format("these functions and the parameters come to {} coefficients, and "
                      "the limit is {}",
                      weights.size(), kMostCoefficients));
    field_ = std::make_shared<SplineLaw>(system_, parameters_, std::move(functions));
    fit_.now.weights = VectorXd::Map(weights.data(), std::ssize(weights));
    if (fit_.now.priors.empty()) fit_.now.priors = field_->priors();
  }

  /// Adds what is known of a function. `root` is that of the covariance of the field's weights.
  void describe(int f, const MatrixXd& root, FoundEquations& found) const {
    constexpr int kMostPoints = 1000;
    const std::string& name = system_.unknown[f];
    const Range own = field_->functions[f].weights;
    const VectorXd amplitudes = fit_.now.weights.segment(own.first, own.count);
    const MatrixXd all = visited(system_, f, found.system, states());
    const RowMatrix points =
        all.cols() == 1
            ? MatrixXd(VectorXd::LinSpaced(kPointsOfCurve, all.minCoeff(), all.maxCoeff()))
            : some_rows(all, kMostPoints);
    const MatrixXd reading = field_->reading(f, points);
    const VectorXd values = reading * amplitudes;
    const VectorXd errors = 2 * (reading * root.middleRows(own.first, own.count)).rowwise().norm();
    FoundEquations::Function& function = found.functions.emplace_back(FoundEquations::Function{
        name,
        arguments_of(system_, name),
        {static_cast<int>(points.cols()), {points.data(), points.data() + points.size()}},
        {values.begin(), values.end()},
        {errors.begin(), errors.end()}});

    // What only the smoothness determines, the data does not.
    const std::optional<QuadraticModel> loose = expand_loosely(fit_, field_->loosened(f));
    if (!loose) return;
    std::vector<int> order = Range{0, static_cast<int>(size())}.indices();
    std::rotate(order.begin() + own.first, order.begin() + own.end(), order.end());
    MatrixXd target = loose->target;
    const MatrixXd upper = triangular_factor(loose->design(Eigen::all, order), &target);
    const Eigen::Index others = size() - own.count;
    const VectorXd free = inverse_of_upper(upper).rowwise().norm();
    const VectorXd held = inverse_of_upper(upper.topLeftCorner(others, others)).rowwise().norm();
    std::vector<std::string> tied;
    for (int k = 0; k < parameters_.weights.size(); ++k) {
      const double most = kUndetermined * std::max(1.0, std::abs(fit_.now.weights(k)));
      if (free(k) < most || free(k) < 3 * held(k)) continue;
      tied.push_back(found.weights[k].name);
      found.weights[k].error = NAN;
    }
    if (!tied.empty()) {
      std::erase_if(found.indistinct, [&](const auto& group) {
        return std::ranges::find_first_of(group, tied) != group.end();
      });
      tied.push_back(name);
      found.indistinct.push_back(tied);
      std::ranges::fill(function.errors, NAN);
    } else if (median(function.errors) > values.cwiseAbs().maxCoeff() / 2) {
      found.doubts.push_back(fmt::format(
          "the data hardly determines {}. It may be too small to see, or trade off against another "
          "function or a hidden variable",
          name));
    } else if (found.shortfall.empty()) {
      const MatrixXd design = upper.bottomRightCorner(own.count, own.count);
      Regression regression{some_rows(all, kMostPoints), target.bottomRows(own.count), {}};
      const MatrixXd effects =
          design * field_->functions[f].spline.projection(regression.points) / units_[f];
      regression.columns = [&](const MatrixXd& at, int /*equation*/) {
        return (effects * at).eval();
      };
      // The spline has followed the noise in as many directions as it has determined.
      const double chance = fit_.now.determined + 3 * std::sqrt(2 * fit_.now.determined);
      function.expression =
          in_few_terms(regression, function.arguments, fit_.values(),
                       (design * amplitudes - regression.target).squaredNorm() + chance, executor_);
    }
  }

  const SystemSettings& system_;
  const FreeParameters parameters_;
  const Executor& executor_;
  ParametricFit fit_;
  Equations known_;  ///< With the functions and the parameters as they were last.
  std::vector<double> units_;
  std::shared_ptr<const SplineLaw> field_;
  bool is_deterministic_ = false;
};

}  // namespace

SystemSettings with_level_functions(SystemSettings system, double level) {
  for (const std::string& name : system.unknown)
    system.functions.push_back(
        fmt::format("{}({}) = {}", name, fmt::join(arguments_of(system, name), ", "), level));
  system.unknown.clear();
  return system;
}

FittedField learn_functions(const SystemSettings& system, double level, ParametricFit fit,
                            double period, const Executor& executor) {
  Learner learner(system, level, std::move(fit), period, executor);
  learner.adapt();
  return learner.result(period);
}

}  // namespace nearflow
