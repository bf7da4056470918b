#include "metrics/sinkhorn.hpp"

#include <Eigen/Core>

#include "metrics/scoring.hpp"

namespace nearflow {
namespace {

using Eigen::ArrayXd;
using Eigen::ArrayXXd;

ArrayXXd costs(const Points& x, const Points& y) {
  return ArrayXXd::NullaryExpr(
      static_cast<Eigen::Index>(x.size()), static_cast<Eigen::Index>(y.size()),
      [&](Eigen::Index i, Eigen::Index j) { return squared_distance(x[i], y[j]); });
}

/// log sum_i exp(potential_i - cost_ij) for each j, from exponentials that are kept while the
/// potential stays near the one that they were taken at. Most iterations are then one product.
class LogSumExp {
 public:
  explicit LogSumExp(ArrayXXd cost) : cost_(std::move(cost)) {}

  ArrayXd operator()(const ArrayXd& potential) {
    constexpr double kDrift = 30;
    if (anchor_.size() == 0 || (potential - anchor_).abs().maxCoeff() > kDrift) {
      anchor_ = potential;
      const ArrayXXd exponents = (-cost_).colwise() + potential;
      peaks_ = exponents.colwise().maxCoeff();
      // The floor is far below anything that kDrift can bring back, and keeps denormals away.
      terms_ = (exponents.rowwise() - peaks_.transpose()).max(-300).exp();
    }
    const Eigen::VectorXd weights = (potential - anchor_).exp();
    return peaks_ + (terms_.transpose() * weights).array().log();
  }

 private:
  ArrayXXd cost_;
  ArrayXd anchor_;
  ArrayXd peaks_;
  Eigen::MatrixXd terms_;
};

/// The regularised transport cost. Costs, potentials and the result are in units of epsilon.
/// A symmetric problem takes averaged updates of its one potential.
double transport(const ArrayXXd& cost, bool symmetric, const SinkhornSettings& settings,
                 const Executor& executor) {
  constexpr int kCheckEvery = 10;
  const double log_a = -std::log(cost.rows());
  const double log_b = -std::log(cost.cols());
  LogSumExp over_rows(cost);
  LogSumExp over_columns(cost.transpose());
  ArrayXd f = ArrayXd::Zero(cost.rows());
  ArrayXd g = ArrayXd::Zero(cost.cols());
  const auto marginal = [&]() -> ArrayXd { return (g + over_rows(f)).exp(); };
  for (int iteration = 1; iteration <= settings.max_iterations; ++iteration) {
    if (symmetric) {
      f = g = (g + log_b - over_rows(f)) / 2;
    } else {
      g = log_b - over_rows(f);
      f = log_a - over_columns(g);
    }
    if (iteration % kCheckEvery != 0) continue;
    executor.check_interrupt();
    if ((marginal() - std::exp(log_b)).abs().sum() < settings.threshold) break;
  }
  return f.mean() - log_a + g.mean() - log_b + 1 - marginal().sum();
}

/// Compares the ends of validation segments with the model's forecasts of them. Forecasts get
/// `noise` added, so that a perfect model matches noisy ends as well as it matches clean ones.
double segment_divergence(const Scoring& scoring, const Series& series, double noise) {
  const Config& config = scoring.config;
  const Dataset& data = scoring.truth.data;
  // A recording has a sampling of its own, and its segments last as many time scales as a system's.
  const double density = data.timescale / data.dt / config.data.samples_per_timescale;
  const int length = static_cast<int>(std::clamp<double>(
      std::round(density * config.evaluate.sinkhorn_segment), 2, series.longest_run()));
  const int d = series.points.dimension;
  const int history_rows = scoring.forecaster != nullptr ? scoring.forecaster->history_rows : 1;
  std::vector<int> firsts;
  for (const Range& run : series.runs) {
    for (int first = run.first; first + length <= run.end(); first += length)
      if (first + 1 - run.first >= history_rows) firsts.push_back(first);
  }
  if (firsts.empty()) return NAN;
  const std::size_t count = std::min<std::size_t>(firsts.size(), config.evaluate.sinkhorn_points);
  Points starts(d, {});
  Points ends(d, {});
  Points histories(d, {});
  for (std::size_t i = 0; i < count; ++i) {
    const int first = firsts[i * firsts.size() / count];
    starts.push_back(series.points[first]);
    histories.push_back(series.points.part({first + 1 - history_rows, history_rows}).values);
    ends.push_back(series.points[first + length - 1]);
  }
  Points forecasts = scoring.rollout(
      starts, [&](int /*rows*/) { return histories; }, 1, (length - 1) * data.dt);
  Random random(config.data.seed, Purpose::kSelectionNoise);
  for (double& value : forecasts.values) {
    // An escaped forecast stands on the escape radius: far, but finite.
    if (std::isnan(value)) value = config.evaluate.escape_radius / std::sqrt(d);
    value += noise * random.normal();
  }
  const std::size_t stride =
      divide_up<std::size_t>(scoring.points_of(ends).size(), config.evaluate.sinkhorn_points);
  return sinkhorn_divergence(scoring.points_of(forecasts).every(stride),
                             scoring.points_of(ends).every(stride),
                             {config.evaluate.sinkhorn_epsilon, config.evaluate.sinkhorn_threshold,
                              config.evaluate.sinkhorn_iterations},
                             scoring.executor);
}

}  // namespace

double sinkhorn_divergence(const Points& x, const Points& y, const SinkhornSettings& settings,
                           const Executor& executor) {
  const ArrayXXd across = costs(x, y);
  const double spread = std::sqrt((across - across.mean()).square().mean());
  if (spread == 0) return across.mean();
  const double epsilon = settings.relative_epsilon * spread;
  return epsilon * (transport(across / epsilon, false, settings, executor) -
                    transport(costs(x, x) / epsilon, true, settings, executor) / 2 -
                    transport(costs(y, y) / epsilon, true, settings, executor) / 2);
}

void score_sinkhorn(const Scoring& scoring, Record& scores) {
  if (scoring.system != nullptr)
    scores.put("sinkhorn", segment_divergence(scoring, scoring.truth.data.validation, 0));
  scores.put("sinkhorn_noisy",
             segment_divergence(scoring, scoring.noisy_validation, scoring.noise));
}

}  // namespace nearflow
