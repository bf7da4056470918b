// A delay map whose weights and noises are known, along some rows.
#include "forecast/map_forecaster.hpp"

#include <fmt/format.h>

#include "estimation/following.hpp"
#include "forecast/cleaned_rows.hpp"
#include "models/delay_map.hpp"
#include "signal/gaps.hpp"

namespace nearflow {

JointEstimate smooth_with_map(const DelayShape& shape, const JointEstimate& fitted,
                              const Series& data, int iterations, const Executor& executor) {
  JointEstimate own{fitted.weights, with_gaps_filled(data), fitted.noise};
  // From a loose model to the fitted one, as in the fit. Starting tight can lock onto the wrong
  // branch of a fold.
  for (const double looseness : {1.0, 0.3, 0.0}) {
    for (int c = 0; c < shape.outputs; ++c)
      own.noise.process[c] =
          std::max(fitted.noise.process[c], looseness * own.noise.measurement[c]);
    JointEstimator(DelayDefects(shape), data, own, executor)
        .smooth(looseness > 0 ? iterations / 4 : iterations / 2);
  }
  return own;
}

Noise noise_on_all_rows(const MapView& view, const DelayShape& shape, JointEstimate fitted,
                        const Executor& executor) {
  const Series data = at_most(view.all, kValuesOfTrial);
  const Noise before = fitted.noise;
  const auto smooth = [&] { fitted = smooth_with_map(shape, fitted, data, 4, executor); };
  Following{DelayDefects(shape), data, {}, 0, 1, smooth, executor}.estimate_noise(fitted);
  return std::isfinite(fitted.deviance) ? fitted.noise : before;
}

std::vector<AnalysisState> analyses_of_map(const MapView& view, const DelayShape& shape,
                                           const JointEstimate& fitted, const Series& rows,
                                           bool uncertain, const Executor& executor) {
  const Series data = view.samples_of(rows);
  const JointEstimate all = smooth_with_map(shape, fitted, data, 8, executor);
  const Series means = view.restore(all.states);
  std::vector<AnalysisState> analyses;
  for (const Range& run : data.runs) {
    AnalysisState& analysis = analyses.emplace_back();
    analysis.state = all.states.points.part({run.end() - shape.lags, shape.lags}).values;
    analysis.history = means.points.part({run.end() - Readout::kHalfWidth, Readout::kHalfWidth});
    if (!uncertain) continue;
    const JointEstimate own{all.weights, all.states.part(run), all.noise};
    const RowMatrix root = square_root(
        DelayDefects(shape).covariance_of_last(data.part(run), own, shape.window() - 1));
    analysis.root.assign(root.data(), root.data() + root.size());
  }
  return analyses;
}

Assimilation MapForecaster::follow(const Measurements& grid, const Executor& executor) const {
  // Any other recording visits some places at which a map has only been guessed.
  constexpr double kAllowance = 0.12;
  const auto [shape, weights] = parts_of_map(*stored.model);
  const MapView view(stored, readout.factor, shape.outputs, grid);
  const int least = std::max(Readout::kHalfWidth, shape.lags + 1) * readout.factor;
  require_rows(grid, least);
  JointEstimate own{weights, {}, noise};
  own.noise.least.assign(shape.outputs, kLeastDataNoise);
  const auto smooth = [&, &of = shape] {
    own = smooth_with_map(of, own, view.all, kIterationsOfCleaning, executor);
  };
  smooth();
  Assimilation result{std::make_shared<MapForecaster>(*this)};
  result.misfit =
      Following{DelayDefects(shape), view.all, {}, period / readout.factor, 1, smooth, executor,
                kAllowance}
          .adapt(own);
  result.cleaned = cleaned_rows(grid.series(), view.restore(own.states), readout);
  if (const auto past = last_rows(grid.series(), least))
    result.analysis =
        analyses_of_map(view, shape, own, windows(rows_with_inputs(grid), {*past}), true, executor)
            .at(0);
  return result;
}

}  // namespace nearflow
