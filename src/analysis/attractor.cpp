// Where a model goes by itself.
#include "analysis/attractor.hpp"

#include <numbers>
#include "core/error.hpp"
#include "core/random.hpp"
#include "core/series.hpp"
#include "dynamics/linearise.hpp"
#include "dynamics/timescale.hpp"

#include "core/linear_algebra.hpp"

namespace nearflow {
namespace {

constexpr std::size_t kStarts = 32;
constexpr int kCycles = 60, kSamplesInCycle = 10, kSpectrumCycles = 500, kAligning = 20;
/// In standard deviations: runs that spread less have come to rest.
constexpr double kAtRest = 1e-4;

}  // namespace

FlowSpec precise_flow(int cycles, double timescale) {
  return {cycles, timescale, with_budget({1e-7, 1e-9, kPreciseSteps / 5}, cycles),
          1000,   false,     Scheme::kDop853};
}

Attractor::Attractor(const Dynamics& model, Points near, double known_timescale,
                     const Executor& executor)
    : timescale(known_timescale), starts(model.dimension(), {}), states(starts) {
  if (near.size() == 0) {
    near = Points::zeros(kStarts, model.dimension());
    Random random(0, Purpose::kInitialStates);
    for (double& value : near.values) value = random.normal() / 2;
  }
  // Each step of a map counts as a sample.
  if (model.is_map()) timescale = std::max(timescale, kSamplesInCycle * model.map_interval());
  for (int pass = timescale > 0 ? 1 : 0; pass < 2; ++pass) {
    if (pass == 0) timescale = typical_cycle(near, velocities(model, near));
    if (!(timescale > 0 && std::isfinite(timescale))) timescale = 1;
    FlowSpec spec = precise_flow(kCycles, timescale);
    spec.stops *= kSamplesInCycle;
    spec.interval /= kSamplesInCycle;
    const Points runs =
        sample_flow(model, near.every(divide_up(near.size(), kStarts)), spec, executor);
    starts = states = {model.dimension(), {}};
    is_point = true;
    for (int end = spec.stops + 1; end <= static_cast<int>(runs.size()); end += spec.stops + 1) {
      if (std::isnan(runs[end - 1][0])) continue;
      const Points late = runs.part({end - spec.stops / 2, spec.stops / 2});
      starts.push_back(runs[end - 1]);
      states.push_back(late.values);
      is_point &= std::ranges::max(Scaling::of(late).std) < kAtRest;
    }
    if (starts.size() == 0)
      throw InputError("every run of this model escapes, so it has no attractor to analyse");
    if (pass == 0 && !is_point) timescale = typical_cycle(states, velocities(model, states));
    near = starts;
  }
  // Runs at rest keep no time of their own, and a solver's steps are as short as the fastest rate.
  if (is_point && !model.is_map()) {
    const std::vector<double> jacobian = linearise(model, starts.part({0, 1}), executor).jacobians;
    const int d = model.dimension();
    timescale = std::fmin(
        timescale, 2 * std::numbers::pi /
                       eigenvalues(RowMatrix::Map(jacobian.data(), d, d)).cwiseAbs().maxCoeff());
  }
  spectrum = lyapunov_spectrum(model, starts, precise_flow(kAligning + kSpectrumCycles, timescale),
                               kAligning, executor);
  // Runs that all end alike have no scatter, but their frames are still aligned only so well.
  for (double& error : spectrum.standard_errors)
    error = std::max(error, 0.1 / (kSpectrumCycles * timescale));
}

}  // namespace nearflow
