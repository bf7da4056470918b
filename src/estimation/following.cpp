// A fitted model on data that it has not seen: its weights stay, and its noises may not.
#include "estimation/following.hpp"

#include <fmt/format.h>

#include "core/statistics.hpp"

namespace nearflow {
namespace {

bool is_near_one(double ratio) {
  constexpr double kFactor = 1.15;
  return ratio < kFactor && ratio > 1 / kFactor;
}

/// Rao's score test, with room for any fitted model's error.
bool other_weights_explain(JointEstimator& estimator, const JointEstimate& estimate) {
  constexpr double kHarmless = 0.03;
  const auto near = estimator.expand(false);
  const auto size = static_cast<double>(estimate.weights.size());
  return near && (near->design * estimate.weights - near->target).squaredNorm() >
                     size + kChance * std::sqrt(2 * size) + kHarmless * estimate.defects;
}

}  // namespace

bool is_alike(const Noise& fitted, const Noise& found) {
  return std::ranges::all_of(Range{0, fitted.outputs()}.indices(), [&](int c) {
    return is_near_one(found.measurement[c] / fitted.measurement[c]);
  });
}

double excess_correlation(const Series& data, const JointEstimate& estimate, int output,
                          int stride) {
  constexpr int kLags = 3;
  // Residuals may be correlated by this much beside chance.
  constexpr double kHarmless = 0.05;
  const Noise& noise = estimate.noise;
  const auto residual = [&](std::uint32_t at) {
    const double state = estimate.states.points[at][output];
    return (data.points[at][output] - state) * noise.measurement[output] /
           noise.deviation(output, state);
  };
  double largest = -1;
  for (int lag = 1; lag <= kLags; ++lag) {
    double products = 0;
    double squares = 0;
    double count = 0;
    for (const std::uint32_t at : data.window_starts(lag * stride)) {
      const double product = residual(at) * residual(at + lag * stride);
      if (std::isnan(product)) continue;
      products += product;
      squares += std::pow(residual(at), 2);
      ++count;
    }
    // What lies far below the least noise is the rule's own error. The mean of each short run is
    // taken out with its start, which only lowers the correlation.
    squares = std::max(squares, count * std::pow(noise.least[output], 2));
    if (count > 0) largest = std::max(largest, products / squares - kChance / std::sqrt(count));
  }
  return largest - kHarmless;
}

std::string misfit_of(const Noise& fitted, const Noise& found, double period, double allowance) {
  // A model does a little worse on rows that it has not seen, and what adds up to a fraction of the
  // measurement's noise in a time scale cannot be told from that.
  constexpr double kGrowth = 2, kUnseen = 0.3, kNearlyAll = 0.6;
  for (int c = 0; c < fitted.outputs(); ++c) {
    if (!(found.measurement[c] < std::max(kNearlyAll, 1.5 * fitted.measurement[c])))
      return "nearly all of it is left as noise";
    const double before = fitted.process[c] * std::sqrt(period);
    const double after = found.process[c] * std::sqrt(period);
    // Through more noise, a smoother loses the data more often.
    const double noisier = std::max(1.0, found.measurement[c] / fitted.measurement[c]);
    if (!(after < kGrowth * noisier * before + kUnseen * found.measurement[c] + allowance))
      return fmt::format(
          "in each time scale the model misses {:.3g}% of a variable's spread, against {:.2g}% in "
          "the fitted recording",
          100 * after, 100 * before);
  }
  return "";
}

void Following::estimate_noise(JointEstimate& estimate) const {
  Noise& noise = estimate.noise;
  for (int c = 0; c < noise.outputs(); ++c)
    noise.process[c] = std::max(noise.process[c], noise.measurement[c]);
  noise.most_share = INFINITY;
  smooth();
  JointEstimator(model, data, estimate, executor, stepping)
      .solve(kMostIterations, Moves::kNoisesToo);
}

std::string Following::adapt(JointEstimate& estimate) const {
  const Noise fitted = estimate.noise;
  const std::vector<int> outputs = Range{0, fitted.outputs()}.indices();
  const auto is_coloured = [&](int c) {
    return fitted.memory == 0 && excess_correlation(data, estimate, c, stride) > 0;
  };
  JointEstimator estimator(model, data, estimate, executor, stepping);
  if (is_near_one(estimator.surprise()) && std::ranges::none_of(outputs, is_coloured)) return "";

  const JointEstimate first = estimate;
  estimate_noise(estimate);
  Noise& noise = estimate.noise;
  if (!std::isfinite(estimate.deviance)) return "the model has no finite values on it";
  if (!misfit_of(fitted, noise, period).empty()) return misfit_of(fitted, noise, period, allowance);
  if (is_alike(fitted, noise)) {
    estimate = first;
    return "";
  }
  // Under chaos a model's own error passes for more noise, but other weights would remove it.
  if (mean(noise.measurement) > mean(fitted.measurement) &&
      other_weights_explain(estimator, estimate))
    return "other coefficients would explain much of what it leaves as noise";
  for (const int c : outputs)
    noise.process[c] = std::max(fitted.process[c], noise.least_process(c));
  smooth();
  return "";
}

}  // namespace nearflow
