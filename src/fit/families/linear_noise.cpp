// An autoregression, seen as it is or through a static function.
#include "core/linear_algebra.hpp"
#include "estimation/damped_oscillator.hpp"
#include "fit/calibration.hpp"
#include "fit/family.hpp"
#include "forecast/structural_forecaster.hpp"
#include "signal/gaps.hpp"
#include "signal/simple_models.hpp"

namespace nearflow {
namespace {

/// The values of a column, each beside what an increasing function makes of it.
using Curve = std::vector<std::array<double, 2>>;

/// Straight between its points, and level beyond them.
double along(const Curve& curve, double value, int from) {
  const auto above =
      std::ranges::lower_bound(curve, value, {}, [&](auto point) { return point[from]; });
  if (above == curve.begin() || above == curve.end())
    return (above == curve.end() ? curve.back() : curve[0])[1 - from];
  const auto low = *(above - 1);
  return std::lerp(low[1 - from], (*above)[1 - from],
                   (value - low[from]) / ((*above)[from] - low[from]));
}

std::optional<Candidate> autoregression(const Problem& problem, int factor, int order,
                                        bool is_bent) {
  Series seen = without_gaps(problem.means(factor));
  const int d = seen.points.dimension;
  const auto curves = std::make_shared<std::vector<Curve>>(is_bent ? d : 0);
  for (int c = 0; c < d && is_bent; ++c) {
    const std::vector<double> before = seen.points.coordinate(c);
    unbend(seen, c, order);
    for (std::size_t i = 0; i < before.size(); ++i)
      (*curves)[c].push_back({before[i], seen.points[i][c]});
    std::ranges::sort((*curves)[c]);
  }
  const Autoregression fitted = fit_autoregression(seen, d, order);
  if (!std::isfinite(fitted.cost)) return {};
  // The state is a one, and then the past from its newest sample back.
  const int n = std::max(1 + d, static_cast<int>(fitted.weights.cols()));
  const auto forecaster = std::make_shared<StructuralForecaster>();
  Structural& model = forecaster->model = {n, problem.scaling};
  model.transition.bottomRows(n - 1).setZero();
  model.transition.block(1, 0, d, fitted.weights.cols()) = fitted.weights;
  model.transition.block(1 + d, 1, n - 1 - d, n - 1 - d).setIdentity();
  model.process_noise.block(1, 1, d, d) = square_root(fitted.covariance);
  model.direct.middleCols(1, d).setIdentity();
  if (is_bent) model.bend = [curves](double value, int c) { return along((*curves)[c], value, 1); };

  Candidate result;
  result.description = is_bent ? "linear noise, seen through a static function" : "linear noise";
  result.freedom = (n + (is_bent ? std::sqrt(seen.points.size()) / 2 : 0)) /
                   static_cast<double>(seen.points.size());
  result.forecaster = forecaster;
  const Series& rows = problem.grid.series();
  forecaster->readout = Readout::fit(rows, means_from_end(with_gaps_filled(rows), factor), factor);
  result.least_past = std::max(Readout::kHalfWidth, order) * factor;
  result.analyse = [&problem, factor, n, d, curves](const std::vector<Range>& pasts,
                                                    bool /*uncertain*/) {
    const Series means =
        means_from_end(with_gaps_filled(windows(problem.grid.series(), pasts)), factor);
    const Points own = problem.scaling.standardise(means.points);
    std::vector<AnalysisState> analyses;
    for (const Range& run : means.runs) {
      AnalysisState& analysis = analyses.emplace_back(AnalysisState{
          {1}, {}, means.points.part({run.end() - Readout::kHalfWidth, Readout::kHalfWidth})});
      for (int k = 0; k + 1 < n; ++k) {
        const double value = own[run.end() - 1 - k / d][k % d];
        analysis.state.push_back(curves->empty() ? value : along((*curves)[k % d], value, 0));
      }
    }
    return analyses;
  };
  return result;
}

/// Each column by itself, in continuous time.
Candidate oscillators(const std::shared_ptr<const Problem>& home) {
  const Problem& problem = *home;
  const std::vector<double>& times = problem.grid.samples.times;
  const Points values = problem.means(1).points;
  std::vector<DampedOscillator> models;
  std::vector<std::vector<std::complex<double>>> states(values.dimension);
  for (int c = 0; c < values.dimension; ++c)
    models.emplace_back(DampedOscillator::fit(times, values.coordinate(c)))
        .filter(times, values.coordinate(c), &states[c]);
  Candidate result;
  result.description = "linear noise";
  result.freedom = 3.0 / problem.size();
  result.home = home;
  result.forecast = [&problem, &times, models, states](const std::vector<Range>& pasts, int ahead) {
    std::vector<Points> all;
    for (const Range& past : pasts) {
      const int last = past.end() - 1;
      Points rows = Points::zeros(ahead, problem.grid.dimension());
      for (int k = 0; k < ahead; ++k) {
        for (int c = 0; c < rows.dimension; ++c)
          rows[k][c] = (states[c][last] * models[c].turn(times[last + 1 + k] - times[last])).real();
      }
      all.push_back(problem.scaling.restore(std::move(rows)));
    }
    return all;
  };
  return result;
}

}  // namespace

std::vector<Candidate> fit_linear_noise(const Contest& contest, const Executor& /*executor*/) {
  constexpr int kLongestMemory = 40;
  const Problem& problem = contest.problem;
  if (!problem.rows.is_faithful) return {oscillators(problem.timed)};
  const int d = problem.grid.dimension();
  const int factor =
      std::max(1, static_cast<int>(std::min(std::fmin(problem.period, problem.oscillation) / 8,
                                            problem.scored_past() / 6.0)));
  // An autoregression cannot bridge gaps, and must not be judged on the few windows that have none.
  const Series seen = without_gaps(problem.means(factor));
  int order = std::min({std::max(3, kLongestMemory / d), problem.scored_past() / factor,
                        std::max(1, static_cast<int>(seen.points.size()) / 10 / d)});
  while (order > 1 && 3 * seen.window_starts(order).size() < seen.points.size()) --order;
  std::vector<Candidate> both;
  for (const bool is_bent : {false, true}) {
    if (order < 1 || seen.points.size() < kLeastRows / 4 ||
        (is_bent && d > calibrated::kFewColumns))
      break;
    if (auto own = autoregression(problem, factor, order, is_bent)) both.push_back(std::move(*own));
  }
  return both;
}

}  // namespace nearflow
