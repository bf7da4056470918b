// A bifurcation diagram: where a model's runs land at each value of one parameter.
#include "analysis/bifurcation.hpp"

#include "analysis/held_inputs.hpp"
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

/// With the parameter as a coordinate that stays as it is, it can differ between runs that go side
/// by side.
struct SideBySide {
  std::shared_ptr<const Dynamics> field;
  Points states;
  std::vector<int> places;  ///< Of the model's own coordinates.
  int perturbed = 0;
};

SideBySide of_equations(const StoredModel& stored, const Variation& variation,
                        const std::vector<double>& values, std::span<const double> start) {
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
  Scaling scaling = stored.scaling;
  scaling.mean.push_back(variation.from);
  scaling.std.push_back(variation.to - variation.from);
  const auto field = rescaled(system.field(), scaling);
  field->cycles = {stored.model->cycles.periods};
  if (field->cycles.any()) field->cycles.periods.push_back(0);
  Points states(field->dimension(), {});
  for (const double value : values) {
    states.push_back(start);
    states.values.push_back((value - variation.from) / (variation.to - variation.from));
  }
  const int n = stored.model->dimension();
  return {field, states, Range{0, n}.indices(), stored.model->cycles.own(n)};
}

/// Its window has the inputs at each lag.
SideBySide of_delay_map(const Variation& variation, const std::vector<double>& values,
                        std::span<const double> start) {
  if (variation.input < 0)
    throw InputError(
        "--vary needs equations, or an input: a network or a delay map has no parameters to name");
  const StoredModel& driven = variation.driven;
  const int n = driven.model->dimension();
  SideBySide runs{driven.model, {n, {}}, coordinates_beside_inputs(driven), n};
  for (const double value : values) {
    for (std::size_t c = 0, own = 0; std::cmp_less(c, n); ++c) {
      const auto input = static_cast<int>((c - own) % variation.inputs.size());
      const bool is_own = own < start.size() && std::cmp_equal(runs.places[own], c);
      runs.states.values.push_back(
          is_own ? start[own++]
                 : driven.to_model(input == variation.input ? value : variation.inputs[input],
                                   static_cast<int>(c)));
    }
  }
  return runs;
}

}  // namespace

std::vector<Regime> vary(const StoredModel& stored, const Variation& variation,
                         const Attractor& attractor, Section section, int shown,
                         const Executor& executor) {
  std::vector<double> values(variation.count);
  for (int i = 0; i < variation.count; ++i)
    values[i] = i / (variation.count - 1.0) * (variation.to - variation.from) + variation.from;
  auto [field, states, places, perturbed] =
      equations_of(stored) != nullptr ? of_equations(stored, variation, values, attractor.starts[0])
                                      : of_delay_map(variation, values, attractor.starts[0]);
  section.coordinate = places[section.coordinate];
  FlowSpec transient = precise_flow(kTransient, attractor.timescale);
  transient.interval *= std::exchange(transient.stops, 1);
  states = sample_flow(*field, states, transient, executor).every(2, 1);
  const std::vector<double> exponents =
      largest_exponents(*field, states, perturbed, attractor.timescale, executor);

  std::vector<Regime> regimes;
  // A few blocks at a time, since each run is held whole.
  for (int first = 0; first < variation.count; first += 4 * kBlock) {
    const Points part = states.part({first, std::min(4 * kBlock, variation.count - first)});
    for (const Crossings& own :
         cross(*field, part, section, kShown, attractor.timescale, executor)) {
      const std::size_t i = regimes.size();
      Regime& regime = regimes.emplace_back(Regime{values[i], {}, exponents[i]});
      if (std::isnan(regime.largest_exponent)) continue;
      regime.returns = own.states.size() > 0 ? own.states.coordinate(places[shown])
                                             : std::vector{states[i][places[shown]]};
      regime.returns.resize(std::min(regime.returns.size(), kMostReturns));
      for (double& value : regime.returns) value = stored.to_data(value, shown);
      regime.period =
          period_of(regime.returns, stored.scaling.std[shown] *
                                        (section.lies_between_steps ? kErrorOfInterpolation : 1));
      if (regime.period > 0) regime.returns.resize(regime.period);
    }
  }
  return regimes;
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
