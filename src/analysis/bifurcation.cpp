// A bifurcation diagram: where a model's runs land at each value of one parameter.
#include "analysis/bifurcation.hpp"

#include "analysis/fixed_points.hpp"
#include "analysis/held_inputs.hpp"
#include "analysis/periodic_orbits.hpp"
#include "core/error.hpp"
#include "dynamics/linearise.hpp"
#include "dynamics/rescaled.hpp"
#include "models/equations_model.hpp"

namespace nearflow {
namespace {

/// In time scales. Beside a bifurcation a transient dies very slowly.
constexpr int kTransient = 800, kMeasured = 200, kShown = 100;
constexpr int kLongestPeriod = 32;
/// In values of the parameter.
constexpr int kMostUnsettled = 3, kWidestGap = 8;
constexpr std::size_t kMostReturns = 200;
/// In standard deviations: crossings that are this close are the same, and the two halves of a
/// cycle that has just doubled are no further from it than the second.
constexpr double kSameCrossing = 2e-3, kNewlySplit = 0.4;
/// Crossings between a map's steps are so many times less precise.
constexpr double kErrorOfInterpolation = 10;

int period_of(const std::vector<double>& returns, double spread) {
  for (int period = 1; period <= kLongestPeriod && 2 * period < std::ssize(returns); ++period) {
    if (std::equal(returns.begin() + period, returns.end(), returns.begin(),
                   [&](double a, double b) { return std::abs(a - b) < kSameCrossing * spread; }))
      return period;
  }
  return 0;
}

bool doubles(const Regime& before, const Regime& after, double spread) {
  return before.period > 0 && after.period == 2 * before.period &&
         std::ranges::all_of(after.returns, [&](double split) {
           return std::ranges::any_of(before.returns, [&](double whole) {
             return std::abs(split - whole) < kNewlySplit * spread;
           });
         });
}

/// Moves the states on, and gives each one's largest exponent. Only the first coordinates are
/// `perturbed`.
std::vector<double> largest_exponents(const Dynamics& field, Points& states, int perturbed,
                                      double timescale, const Executor& executor) {
  const int n = states.dimension;
  std::vector<double> exponents(states.size(), NAN);
  const FlowSpec spec = precise_flow(kMeasured, timescale);
  for_each_block(states, executor, [&](Range lanes) {
    BlockFlow flow(field, 1, lanes.count);
    load_block(states, lanes, flow.state());
    double* tangent = flow.state() + n * kBlock;
    for (int at = 0; at < perturbed * kBlock; ++at) tangent[at] = std::cos(at - at % kBlock);
    double growth[kBlock] = {};
    const auto normalise = [&] {
      for (int lane = 0; lane < lanes.count; ++lane) {
        double square = 1e-300;
        for (int at = lane; at < n * kBlock; at += kBlock) square += tangent[at] * tangent[at];
        growth[lane] += std::log(square) / 2;
        for (int at = lane; at < n * kBlock; at += kBlock) {
          tangent[at] /= std::sqrt(square);
          flow.slope()[n * kBlock + at] /= std::sqrt(square);
        }
      }
    };
    constexpr int kTurning = kMeasured / 10;
    const auto at_stop = [&](int lane, int stop) {
      if (stop == kTurning) growth[lane] = 0;
      if (stop < kMeasured) return;
      exponents[lanes.first + lane] =
          growth[lane] / (spec.time_of(stop, field) - spec.time_of(kTurning, field));
      for (int c = 0; c < n; ++c) states[lanes.first + lane][c] = flow.state()[c * kBlock + lane];
    };
    flow.observe(at_stop, normalise);
    BlockFlow::run({&flow, 1}, spec, executor);
  });
  return exponents;
}

}  // namespace

std::shared_ptr<const Dynamics> varied_field(const StoredModel& stored,
                                             const Variation& variation) {
  if (equations_of(stored) == nullptr) {
    if (variation.input < 0)
      throw InputError(
          "--vary needs equations, or an input: a network or a delay map has no parameters to "
          "name");
    const auto at = [&](double value) {
      std::vector<double> inputs = variation.inputs;
      inputs[variation.input] = value;
      return at_inputs(variation.driven, inputs);
    };
    std::vector<double> direction = at(variation.to);
    std::ranges::transform(direction, at(variation.from), direction.begin(), std::minus());
    return restricted(variation.driven.model, coordinates_beside_inputs(variation.driven),
                      at(variation.from), direction);
  }
  Equations system = *equations_of(stored);
  const std::string name = variation.input < 0
                               ? variation.parameter
                               : equations_of(variation.driven)->inputs[variation.input];
  system.require_parameter(name, "--vary");
  system.parameters.erase(name);
  if (system.drive_period > 0) {
    // The time must come before it, so here it is a variable.
    system.variables.emplace_back("t");
    system.equations.emplace_back("1");
    system.drive_period = 0;
  }
  system.inputs.push_back(name);
  system.diffusion = {};
  system.diffusion_correlation = {};
  Scaling scaling = stored.scaling;
  scaling.mean.push_back(variation.from);
  scaling.std.push_back(variation.to - variation.from);
  const auto field = rescaled(system.field(), scaling);
  field->cycles = {stored.model->cycles.periods};
  if (field->cycles.any()) field->cycles.periods.push_back(0);
  return field;
}

std::vector<Regime> vary(const StoredModel& stored, const Variation& variation,
                         const Points& starts, double timescale, Section section, int shown,
                         const Executor& executor) {
  const auto field = varied_field(stored, variation);
  const int perturbed = stored.model->cycles.own(starts.dimension);
  std::vector<double> values(variation.count);
  Points states(field->dimension(), {});
  for (int i = 0; i < variation.count; ++i) {
    states.push_back(starts[i % starts.size()]);
    values[i] = std::lerp(variation.from, variation.to,
                          states.values.emplace_back(i / (variation.count - 1.0)));
  }
  FlowSpec transient = precise_flow(kTransient, timescale);
  transient.interval *= std::exchange(transient.stops, 1);
  // The measured cycles come next, and settle what this leaves.
  transient.tolerances.relative *= 100;
  transient.tolerances.absolute *= 100;
  states = sample_flow(*field, states, transient, executor).every(2, 1);
  const std::vector<double> exponents =
      largest_exponents(*field, states, perturbed, timescale, executor);

  std::vector<Regime> regimes;
  // A few blocks at a time, since each run is held whole.
  for (int first = 0; first < variation.count; first += 4 * kBlock) {
    const Points part = states.part({first, std::min(4 * kBlock, variation.count - first)});
    for (const Crossings& own : cross(*field, part, section, kShown, timescale, executor)) {
      const std::size_t i = regimes.size();
      Regime& regime = regimes.emplace_back(Regime{values[i], {}, exponents[i]});
      if (std::isnan(regime.largest_exponent)) continue;
      regime.returns =
          own.states.size() > 0 ? own.states.coordinate(shown) : std::vector{states[i][shown]};
      regime.returns.resize(std::min(regime.returns.size(), kMostReturns));
      for (double& value : regime.returns) value = stored.to_data(value, shown);
      regime.period =
          period_of(regime.returns, stored.scaling.std[shown] *
                                        (section.lies_between_steps ? kErrorOfInterpolation : 1));
      if (regime.period > 0) regime.returns.resize(regime.period);
      regime.state =
          own.states.size() > 0 ? own.states.part({0, 1}) : states.part({static_cast<int>(i), 1});
      if (regime.period > 0) regime.duration = own.times[regime.period] - own.times[0];
    }
  }
  return regimes;
}

Diagram follow_branches(const StoredModel& stored, const Variation& variation,
                        const std::vector<Regime>& regimes, const Points& near, Section section,
                        const Executor& executor) {
  constexpr int kValuesOfSeeds = 4, kMostCrossings = 8;
  const auto field = varied_field(stored, variation);
  const int n = stored.model->cycles.own(near.dimension);
  Diagram diagram(section, !section.lies_between_steps, executor);
  const ClosedOrbit at_rest =
      field->is_map() ? orbit_of(field, n, true, 1, 0) : ClosedOrbit{field, n, true};
  for (int k = 0; k < kValuesOfSeeds && n == near.dimension; ++k) {
    std::vector<double> base(n + 1, (k + 0.47) / kValuesOfSeeds);
    for (FixedPoint& point :
         find_fixed_points(*restricted(field, Range{0, n}.indices(), base), near, executor)) {
      point.state.push_back(base[n]);
      diagram.seed(at_rest, {n + 1, point.state});
    }
  }
  for (int crossings = 0; crossings <= kMostCrossings; ++crossings) {
    for (const Regime& own : regimes) {
      if (own.state.size() == 0 || own.period != crossings) continue;
      if (crossings > 0) diagram.seed(orbit_of(field, n, true, crossings, own.duration), own.state);
      if (crossings == 0 && own.largest_exponent < 0 && n == near.dimension)
        diagram.seed(at_rest, own.state);
    }
  }
  return diagram;
}

std::vector<std::pair<const Regime*, const Regime*>> period_doublings(
    const std::vector<Regime>& regimes, double spread) {
  std::vector<std::pair<const Regime*, const Regime*>> found;
  const int count = static_cast<int>(regimes.size());
  const auto same = [&](int a, int b) {
    return b >= 0 && b < count && regimes[a].period == regimes[b].period;
  };
  for (int before = 0, after = 1; after < count; ++after) {
    // Right at a bifurcation, a run or two may not have settled yet.
    if (regimes[after].period == 0 && after - before <= kMostUnsettled) continue;
    // Where cycles coexist, as mirror images do, neighbouring runs may end on different ones.
    const auto nearest = [&] {
      for (int gap = 0; gap <= kWidestGap; ++gap) {
        for (int a = before, b = after + gap; b >= after; --a, --b) {
          if (!same(before, a) || !same(after, b)) continue;
          if (doubles(regimes[a], regimes[b], spread) || doubles(regimes[b], regimes[a], spread)) {
            found.emplace_back(&regimes[a], &regimes[b]);
            return;
          }
        }
      }
    };
    nearest();
    before = after;
  }
  return found;
}

}  // namespace nearflow
