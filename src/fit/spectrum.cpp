// From the exponents of a few fits to one spectrum with errors.
#include "fit/spectrum.hpp"

#include "estimation/tuning.hpp"
#include "fit/calibration.hpp"

namespace nearflow {
namespace {

struct Estimate {
  double value = 0;
  double variance = 0;
};

/// The weighted mean of exponent i. Its variance holds the fits' spread, and their own errors,
/// which are taken to be half shared. NaN if the fits that have it weigh too little to speak for
/// all.
Estimate pooled(const std::vector<SpectrumFit>& fits, Spectrum SpectrumFit::*which, std::size_t i) {
  double all = 0;
  double total = 0;
  double squares = 0;
  double shared = 0;
  Estimate sum;
  for (const SpectrumFit& fit : fits) {
    all += fit.weight;
    const Spectrum& own = fit.*which;
    if (i >= own.exponents.size() || !std::isfinite(own.exponents[i])) continue;
    const double error = which == &SpectrumFit::along ? fit.own_errors[i] : own.standard_errors[i];
    total += fit.weight;
    sum.value += fit.weight * own.exponents[i];
    squares += fit.weight * std::pow(own.exponents[i], 2);
    shared += fit.weight * error;
    sum.variance += std::pow(fit.weight * error, 2);
  }
  if (!(2 * total >= all && total > 0)) return {NAN, NAN};
  const double value = sum.value / total;
  return {value, (sum.variance + shared * shared) / (2 * total * total) +
                     std::max(0.0, squares / total - value * value)};
}

/// The data is on the right attractor, but short. A free run averages for long, but a slightly
/// wrong model may run on quite another attractor. `averaging` is the data's variance.
Estimate sharpened(Estimate along, double averaging, Estimate free, bool is_exact) {
  // In standard errors: how far the two may lie apart before that counts against the free run.
  const double allowed = is_exact ? 3.5 : 1;
  const double apart = free.value - along.value;
  const double wandering = free.variance +
                           std::pow(is_exact ? 0 : calibrated::kWandering * along.value, 2) +
                           std::max(0.0, apart * apart - allowed * allowed * averaging);
  const double weight = averaging / (averaging + wandering + 1e-300);
  // The error still reaches back to the recording's own exponent.
  return {along.value + weight * apart,
          along.variance + weight * wandering + std::pow(weight * apart / 2, 2)};
}

void move_to_zero(Candidate& candidate, std::size_t i) {
  candidate.errors[i] = std::hypot(candidate.errors[i], std::exchange(candidate.exponents[i], 0));
}

}  // namespace

Spectrum rates_of(Points growth, double dt, std::size_t steps) {
  if (2 * growth.size() < steps || growth.size() < kLeastRows / 4) return {};
  for (double& rate : growth.values) rate /= dt;
  return mean_rates(growth);
}

void leave_out_windows(std::vector<SpectrumFit>& fits) {
  const auto is_in_window = [](const SpectrumFit& fit) {
    return !fit.along.exponents.empty() && !fit.free.exponents.empty() &&
           fit.free.exponents[0] < fit.along.exponents[0] / 2;
  };
  const auto stretches = [](const SpectrumFit& fit) {
    return !fit.along.exponents.empty() &&
           fit.along.exponents[0] > kChance * fit.along.standard_errors[0];
  };
  if (!std::ranges::all_of(fits, stretches) ||
      2 * std::ranges::count_if(fits, is_in_window) >= std::ssize(fits))
    return;
  for (SpectrumFit& fit : fits) {
    if (is_in_window(fit)) fit.free = {};
  }
}

void pool_spectra(const std::vector<SpectrumFit>& fits, double timescale, Candidate& candidate) {
  const bool is_exact = candidate.leaves_only_noise;
  candidate.exponents = candidate.errors = {};
  for (std::size_t i = 0;; ++i) {
    const Estimate along = pooled(fits, &SpectrumFit::along, i);
    const Estimate free = pooled(fits, &SpectrumFit::free, i);
    double sum = 0;
    double total = 0;
    for (const SpectrumFit& fit : fits) {
      if (i >= fit.along.exponents.size()) continue;
      sum += fit.weight * fit.along.standard_errors[i];
      total += fit.weight;
    }
    const double averaging = std::pow(sum / total, 2);
    const Estimate both = std::isnan(along.value) ? free
                          : std::isnan(free.value)
                              ? Estimate{along.value, along.variance + averaging}
                              : sharpened(along, averaging, free, is_exact);
    if (!std::isfinite(both.value + both.variance)) return;
    // The more it shrinks in a cycle, the further below the noise the evidence lies.
    const double unseen =
        is_exact ? 0 : std::clamp(-both.value * timescale / calibrated::kUnseenShrinking, 0.0, 1.0);
    candidate.exponents.push_back(i == 0 ? both.value
                                         : std::min(both.value, candidate.exponents.back()));
    candidate.errors.push_back(std::hypot(2 * std::sqrt(both.variance), unseen * both.value));
  }
}

void obey_theorems(FlowForm flow, Candidate& candidate) {
  std::vector<double>& exponents = candidate.exponents;
  // Poincare and Bendixson.
  for (std::size_t i = 0; i < exponents.size() && flow.dimension < 3; ++i) {
    if (exponents[i] > 0) move_to_zero(candidate, i);
  }
  candidate.is_regular = flow.dimension < 3 && candidate.leaves_only_noise;
  if (exponents.empty() || flow.is_driven) return;
  // A flow that does not come to rest has a zero exponent, along its own direction.
  const bool second_may_be_zero =
      exponents.size() > 1 && exponents[0] > 0 &&
      (candidate.claims_chaos() || exponents[1] + candidate.errors[1] > 0);
  const auto others = exponents.begin() + (second_may_be_zero ? 1 : 0);
  const auto nearest = std::ranges::min_element(others, exponents.end(), {},
                                                [](double value) { return std::abs(value); });
  if (exponents[0] + 2 * candidate.errors[0] >= 0)
    move_to_zero(candidate, nearest - exponents.begin());
  // No attractor expands volumes.
  if (std::ssize(exponents) == flow.dimension && candidate.fault.empty() &&
      std::reduce(exponents.begin(), exponents.end()) >
          std::reduce(candidate.errors.begin(), candidate.errors.end()))
    candidate.fault = "the model's exponents add up to more than zero, so it has no attractor";
}

int count_determined(const Candidate& candidate, double timescale) {
  // An exponent near zero is determined once it is known to a small part of a growth per cycle.
  constexpr double kSmallGrowth = 0.1;
  const std::vector<double>& exponents = candidate.exponents;
  int count = std::min(1, static_cast<int>(exponents.size()));
  // Delay coordinates add spurious exponents among the negative ones.
  while (count < std::ssize(exponents) &&
         (candidate.has_whole_spectrum || (exponents[count] >= 0 && exponents[count - 1] > 0)) &&
         candidate.errors[count] <
             calibrated::kMostRelativeError *
                 std::max({std::abs(exponents[count]), exponents[0], kSmallGrowth / timescale}))
    ++count;
  return count;
}

}  // namespace nearflow
