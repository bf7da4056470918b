#include "fit/map_tracking.hpp"

#include <fmt/format.h>

#include "assimilation/following.hpp"
#include "core/error.hpp"
#include "fit/candidate.hpp"
#include "fit/stored_fit.hpp"
#include "models/delay_map.hpp"
#include "signal/gaps.hpp"

namespace nearflow {

JointEstimate smooth_with_map(const DelayShape& shape, const JointEstimate& fitted,
                              const Series& data, int iterations) {
  JointEstimate own{fitted.weights, with_gaps_filled(data), fitted.noise};
  // From a loose model to the fitted one, as in the fit. Starting tight can lock onto the wrong
  // branch of a fold.
  for (const double looseness : {1.0, 0.3, 0.0}) {
    for (int c = 0; c < shape.outputs; ++c)
      own.noise.process[c] =
          std::max(fitted.noise.process[c], looseness * own.noise.measurement[c]);
    JointEstimator(DelayDefects(shape), data, own)
        .smooth(looseness > 0 ? iterations / 4 : iterations / 2);
  }
  return own;
}

Noise noise_on_all_rows(const MapView& view, const DelayShape& shape, JointEstimate fitted,
                        const Executor& executor) {
  constexpr int kMostSamples = 6000;
  const Series data = at_most(view.all, kMostSamples);
  const Noise before = fitted.noise;
  const auto smooth = [&] { fitted = smooth_with_map(shape, fitted, data, 4); };
  Following{DelayDefects(shape), data, {}, 0, 1, smooth}.estimate_noise(fitted, executor);
  return std::isfinite(fitted.deviance) ? fitted.noise : before;
}

std::vector<Launch> launch_map(const MapView& view, const DelayShape& shape,
                               const JointEstimate& fitted, const Series& rows, bool uncertain) {
  const Series data = view.samples_of(rows);
  const JointEstimate all = smooth_with_map(shape, fitted, data, 8);
  const Series means = view.restore(all.states);
  std::vector<Launch> launches;
  for (const Range& run : data.runs) {
    Launch& launch = launches.emplace_back();
    launch.state = all.states.points.part({run.end() - shape.lags, shape.lags}).values;
    launch.history = means.points.part({run.end() - Readout::kReach, Readout::kReach});
    if (!uncertain) continue;
    JointEstimate own{all.weights, all.states.part(run), all.noise};
    const RowMatrix root = square_root(JointEstimator(DelayDefects(shape), data.part(run), own)
                                           .covariance_of_last(shape.window() - 1));
    launch.root.assign(root.data(), root.data() + root.size());
  }
  return launches;
}

Followed follow_map(const StoredFit& fit, const Measurements& grid, const Executor& executor) {
  // Any other recording visits some places at which a map has only been guessed.
  constexpr double kAllowance = 0.12;
  // Earlier releases kept the process noise of the fitted rows alone.
  constexpr double kLeastShareUnseen = 0.15;
  const Forecaster& forecaster = fit.forecaster;
  const auto [shape, weights] = parts_of_map(*forecaster.stored.model);
  const int factor = forecaster.readout.factor;
  const MapView view(forecaster.stored, factor, shape.outputs, grid);
  const int least = std::max(Readout::kReach, shape.lags + 1) * factor;
  if (grid.series().longest_run() < least)
    throw InputError(fmt::format("too little data: this model needs a run of {} rows", least));

  JointEstimate fitted{weights, {}, forecaster.noise};
  for (int c = 0; c < shape.outputs && forecaster.noise.outputs() == 0; ++c) {
    const Transform& bend = view.transforms[c];
    fitted.noise.measurement.push_back(fit.noise[c] *
                                       bend.slope(bend.inverse(view.scaling.mean[c])) /
                                       view.scaling.std[c] / std::sqrt(factor));
    fitted.noise.process.push_back(std::max(forecaster.process_noise[forecaster.shown[c]],
                                            kLeastShareUnseen * fitted.noise.measurement[c]));
  }
  fitted.noise.least.assign(shape.outputs, kLeastNoiseOfMap);
  JointEstimate own = smooth_with_map(shape, fitted, view.all, kIterationsOfCleaning);
  const DelayDefects model(shape);
  const auto smooth = [&, &of = shape] {
    own = smooth_with_map(of, own, view.all, kIterationsOfCleaning);
  };
  Followed result{forecaster};
  result.misfit = Following{model, view.all, {}, fit.period / factor, 1, smooth, kAllowance}.adapt(
      own, executor);
  result.cleaned = cleaned_rows(grid.series(), view.restore(own.states), forecaster.readout);
  if (const auto past = fit.last_rows(grid.series(), least))
    result.launch =
        launch_map(view, shape, own, Problem::windows(rows_with_inputs(grid), {*past}), true).at(0);
  return result;
}

}  // namespace nearflow
