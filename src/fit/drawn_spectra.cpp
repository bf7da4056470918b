// The exponents of fitted equations, over draws of their weights.
#include "fit/drawn_spectra.hpp"

#include "core/statistics.hpp"
#include "fit/calibration.hpp"
#include "models/equations_model.hpp"

namespace nearflow {

/// In time scales.
constexpr int kAligning = 25, kFreeRun = 80;

Spectrum over_draws(const std::vector<Spectrum>& draws) {
  Spectrum all;
  if (draws.empty()) return all;
  for (std::size_t i = 0; i < draws[0].exponents.size(); ++i) {
    std::vector<double> values;
    values.reserve(draws.size());
    for (const Spectrum& draw : draws) values.push_back(draw.exponents[i]);
    all.exponents.push_back(mean(values));
    all.standard_errors.push_back(standard_deviation(values));
  }
  return all;
}

std::vector<Spectrum> of_free_runs(const DrawnEquations& drawn, const Executor& executor) {
  constexpr double kMostLost = 0.2;
  if (drawn.states.size() == 0) return {};
  const FlowSpec spec{
      kAligning + kFreeRun,
      drawn.system(-1).step > 0 ? kIterationsInStop * drawn.timescale : drawn.timescale,
      with_budget({1e-6, 1e-8, kPreciseSteps / 10}, kAligning + kFreeRun),
      100,
      false,
      Scheme::kDop853};
  std::vector<Spectrum> spectra(calibrated::kDrawsForExponents);
  executor.for_each(calibrated::kDrawsForExponents, [&](int draw) {
    const std::size_t stride = divide_up<std::size_t>(drawn.states.size(), kBlock);
    spectra[draw] = lyapunov_spectrum(*model_of(drawn.system(draw), drawn.scaling, 0).model,
                                      drawn.states.every(stride, draw * stride / spectra.size()),
                                      spec, kAligning, executor);
  });
  if (std::ranges::max(spectra, {}, &Spectrum::lost_fraction).lost_fraction > kMostLost) return {};
  return spectra;
}

bool comes_to_rest(const DrawnEquations& drawn, const Executor& executor) {
  // It goes on while runs keep coming to rest, in legs of so many time scales.
  constexpr int kLeg = 150, kMostLegs = 40, kPatience = 2;
  constexpr double kAtRest = 1e-2;
  if (drawn.states.size() == 0) return false;
  const auto model = model_of(drawn.system(-1), drawn.scaling, 0).model;
  const FlowSpec spec{kLeg, drawn.timescale, with_budget({1e-5, 1e-7, kPreciseSteps / 10}, kLeg),
                      100,  false,           Scheme::kDop853};
  Points moving = drawn.states.every(divide_up<std::size_t>(drawn.states.size(), kBlock));
  const std::size_t all = moving.size();
  for (int leg = 0;
       leg < kMostLegs && moving.size() > 0 && (leg < kPatience || moving.size() < all); ++leg) {
    const Points runs = sample_flow(*model, moving, spec, executor);
    moving.values.clear();
    for (int end = kLeg + 1; end <= static_cast<int>(runs.size()); end += kLeg + 1) {
      const double spread =
          std::ranges::max(Scaling::of(runs.part({end - kLeg / 10, kLeg / 10})).std);
      if (std::isnan(spread)) return false;
      if (spread > kAtRest) moving.push_back(runs[end - 1]);
    }
  }
  return moving.size() == 0;
}

double shear_of(const DrawnEquations& drawn) {
  return drawn.system(-1).step > 0
             ? 0
             : std::log(1 + 1.0 * kFreeRun / kAligning) / kFreeRun / drawn.timescale;
}

SpectrumFit spectrum_of(const DrawnEquations& drawn, const Executor& executor) {
  SpectrumFit fit{drawn.along(-1), {}, {}};
  std::vector<SpectrumFit> runs;
  for (Spectrum& own : of_free_runs(drawn, executor))
    runs.push_back({fit.along, {}, std::move(own)});
  leave_out_windows(runs);
  std::vector<Spectrum> kept;
  for (const SpectrumFit& own : runs) {
    if (!own.free.exponents.empty()) kept.push_back(own.free);
  }
  fit.free = over_draws(kept);
  fit.own_errors = fit.free.standard_errors;
  if (fit.free.exponents.empty() && !fit.along.exponents.empty()) {
    // Draws come in opposite pairs.
    std::vector<Spectrum> along(calibrated::kDrawsForExponents / 2);
    executor.for_each(static_cast<int>(along.size()),
                      [&](int k) { along[k] = drawn.along(2 * k); });
    fit.own_errors = over_draws(along).standard_errors;
  }
  for (double& error : fit.free.standard_errors)
    error = std::hypot(
        fit.along.exponents.empty() ? error : error / std::sqrt(calibrated::kDrawsForExponents),
        shear_of(drawn) / 2);
  return fit;
}

}  // namespace nearflow
