#include "fit/field_spectrum.hpp"

#include "core/statistics.hpp"
#include "fit/frame.hpp"
#include "models/equations_model.hpp"

namespace nearflow {
namespace {

using Eigen::VectorXd;

constexpr int kWeightDraws = 8;
/// In time scales.
constexpr int kAligning = 5, kFreeRun = 100;
/// A map's time scale is a few steps, which are cheap.
constexpr int kIterationsInStop = 10;
constexpr double kMostLost = 0.2;
/// In standard errors: how far free runs may lie from the rates along the data.
constexpr double kMostDisagreement = 3.5;

/// In each unit of time. Empty where most runs are too short for a frame to align.
Points rates_along_data(const FittedField& fitted, const VectorXd& weights, double timescale) {
  const Observations& grid = fitted.fit->grid();
  const Series& states = fitted.fit->now.states;
  const LinearisedField local(*fitted.field, weights, grid, states);
  const int d = fitted.field->dimension;
  const double aligning = kAligning * timescale / grid.step / 2;
  Points rates(d, {});
  int step = 0;
  for (const Range& run : states.runs) {
    Eigen::MatrixXd frame = Eigen::MatrixXd::Identity(d, d);
    for (int i = 0; i + 1 < run.count; ++i) {
      frame = local.propagator(step++).lazyProduct(frame).eval();
      for (const double length : orthonormalise(frame)) {
        if (i >= aligning) rates.values.push_back(std::log(length) / grid.step);
      }
    }
  }
  return 2 * std::ssize(rates.values) > 1L * step * d ? rates : Points(d, {});
}

/// The mean of some spectra, with their spread for its error.
Spectrum over_draws(const std::vector<Spectrum>& draws) {
  std::vector<std::pair<double, double>> estimates;
  for (std::size_t i = 0; i < draws[0].exponents.size(); ++i) {
    std::vector<double> values;
    values.reserve(draws.size());
    for (const Spectrum& draw : draws) values.push_back(draw.exponents[i]);
    estimates.emplace_back(mean(values), standard_deviation(values));
  }
  return Spectrum::of(estimates);
}

/// Empty if the runs escape, or need inputs.
Spectrum of_free_runs(const FittedField& fitted, const std::vector<VectorXd>& draws,
                      double timescale, const Executor& executor) {
  const Observations& grid = fitted.fit->grid();
  const Points& states = fitted.fit->now.states.points;
  if (states.dimension > fitted.field->dimension) return {};
  const int stops = kAligning + kFreeRun;
  const FlowSpec spec{stops,
                      grid.is_map ? kIterationsInStop * timescale : timescale,
                      with_budget({1e-6, 1e-8, kPreciseSteps / 10}, stops),
                      100,
                      false,
                      Scheme::kDop853};
  std::vector<Spectrum> spectra(draws.size());
  executor.for_each(static_cast<int>(draws.size()), [&](int draw) {
    const std::size_t stride = divide_up<std::size_t>(states.size(), kBlock);
    spectra[draw] = lyapunov_spectrum(*model_of(fitted.at(draws[draw]), grid.scaling, 0).model,
                                      states.every(stride, draw * stride / draws.size()), spec,
                                      kAligning, executor.on_one_thread());
  });
  if (std::ranges::max(spectra, {}, &Spectrum::lost_fraction).lost_fraction > kMostLost) return {};
  return over_draws(spectra);
}

}  // namespace

Spectrum spectrum_of(const FittedField& fitted, double timescale, std::uint32_t seed,
                     const Executor& executor) {
  const VectorXd& weights = fitted.fit->now.weights;
  Random random(seed, Purpose::kResampling);
  // In opposite pairs, so that their mean is the estimate.
  std::vector<VectorXd> draws;
  while (draws.size() < kWeightDraws) {
    const VectorXd shift =
        fitted.root * VectorXd::NullaryExpr(weights.size(), [&] { return random.normal(); }).eval();
    draws.insert(draws.end(), {weights + shift, weights - shift});
  }
  Spectrum free = of_free_runs(fitted, draws, timescale, executor);
  const Points rates = rates_along_data(fitted, weights, timescale);
  if (rates.size() == 0) return free;
  Spectrum along = mean_rates(rates);
  const bool has_free = !free.exponents.empty();
  // An exponent of zero comes out as the log of a ratio of speeds, over the length of a run.
  const double least = 1 / (static_cast<double>(rates.size()) * fitted.fit->grid().step);
  if (has_free &&
      std::abs(free.exponents[0] - along.exponents[0]) <
          kMostDisagreement * std::hypot(free.standard_errors[0], along.standard_errors[0], least))
    return free;

  std::vector<Spectrum> drawn(kWeightDraws / 2);
  for (std::size_t draw = 0; draw < drawn.size(); ++draw)
    drawn[draw] = mean_rates(rates_along_data(fitted, draws[draw], timescale));
  const Spectrum by_weights = over_draws(drawn);
  for (std::size_t i = 0; i < along.exponents.size(); ++i)
    along.standard_errors[i] =
        std::hypot(along.standard_errors[i], by_weights.standard_errors[i],
                   has_free ? (free.exponents[i] - along.exponents[i]) / 2 : 0);
  return along;
}

}  // namespace nearflow
