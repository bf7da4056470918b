// A true system: its settings, its attractor and its trajectories.
#include "dynamics/system.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <numbers>

#include "dynamics/flow.hpp"
#include "dynamics/grid/grid_dynamics.hpp"
#include "dynamics/linearise.hpp"
#include "dynamics/mentions.hpp"
#include "dynamics/protocol.hpp"
#include "dynamics/timescale.hpp"

namespace nearflow {
namespace {

constexpr double kLongestCycleInBurnIns = 1000;

const Builtin& find_builtin(const std::string& name) {
  std::vector<std::string> known;
  for (const Builtin& builtin : builtins()) {
    if (builtin.name == name) return builtin;
    known.push_back(builtin.name);
  }
  throw SettingError("system.builtin",
                     fmt::format("the built-in systems are {}", fmt::join(known, ", ")));
}

void write_out_builtin(SystemSettings& settings) {
  std::vector<std::string>& variables = settings.variables;
  const Builtin& builtin = find_builtin(settings.builtin);
  const bool free = builtin.variables.empty();
  if (free && settings.dimension == 0)
    throw SettingError("system.builtin", builtin.name + " needs a dimension");
  const int dimension = settings.dimension > 0 ? settings.dimension : builtin.least_dimension;
  if (dimension < builtin.least_dimension || (!free && dimension != builtin.least_dimension)) {
    throw SettingError("system.dimension",
                       fmt::format("{} has {}{} variables", builtin.name, free ? "at least " : "",
                                   builtin.least_dimension));
  }
  if (variables.empty()) variables = builtin.variables;
  if (variables.empty()) {
    for (int i = 0; i < dimension; ++i) variables.push_back(fmt::format("x{}", i));
  }
  Parameters parameters = builtin.defaults;
  std::vector<std::string> known;
  for (const auto& parameter : parameters) known.push_back(parameter.first);
  for (const auto& [name, value] : settings.parameters) {
    if (!parameters.contains(name)) {
      throw SettingError(
          "system.parameters." + name,
          fmt::format("the parameters of {} are {}", builtin.name, fmt::join(known, ", ")));
    }
    parameters[name] = value;
  }
  settings.parameters = parameters;
  if (std::ssize(variables) != dimension) {
    throw SettingError("system.variables", fmt::format("there are {} variables for {} equations",
                                                       variables.size(), dimension));
  }
  for (int i = 0; i < dimension; ++i) {
    const auto name = [&](int k) {
      return variables[(k + (free ? i + dimension - 2 : 0)) % dimension];
    };
    settings.equations.push_back(fmt::format(fmt::runtime(builtin.equations[free ? 0 : i]), name(0),
                                             name(1), name(2), name(3)));
  }
}

void fit_to_variables(std::vector<double>& values, const char* key, int dimension) {
  if (values.size() == 1) values.resize(dimension, values[0]);
  if (std::ssize(values) != dimension) {
    throw SettingError(
        key, fmt::format("give one number, or one for each of the {} variables", dimension));
  }
}

double largest_speed(const Dynamics& field, const Points& states) {
  double speed = 0;
  for (const double rate : velocities(field, states).values)
    speed = std::max(speed, std::abs(rate));
  return speed;
}

/// Whether, in every run, the last quarter of `values` lies wholly to one side of the second.
bool drifts(const std::vector<double>& values, int length) {
  for (auto run = values.begin(); run != values.end(); run += length) {
    const auto [early_low, early_high] = std::minmax_element(run + length / 4, run + length / 2);
    const auto [late_low, late_high] = std::minmax_element(run + 3 * length / 4, run + length);
    const bool apart = *late_low > *early_high || *late_high < *early_low;
    if (!apart || *late_high - *late_low < (*early_high - *early_low) / 2) return false;
  }
  return true;
}

/// Whether runs span far more than their sixteenths do. A random walk spans four times as much, and
/// a bounded variable hardly more. A span leaves out the outer tenths, since the longer a spiky
/// variable runs, the higher its highest spike.
bool spreads(std::vector<double> values, int length) {
  constexpr double kLeastRatio = 2.5;
  const auto mean_span = [&](int window) {
    double sum = 0;
    for (auto first = values.begin(); first != values.end(); first += window) {
      std::sort(first, first + window);
      sum += window * (first[window - 1 - window / 10] - first[window / 10]);
    }
    return sum;
  };
  if (std::ranges::any_of(values, [](double x) { return std::isnan(x); })) return false;
  const double of_parts = mean_span(length / 16);
  return mean_span(length) > kLeastRatio * of_parts;
}

[[noreturn]] void refuse_unbounded(const std::string& key, const std::string& variable) {
  throw SettingError(
      key, fmt::format("the system escapes: '{0}' drifts away without bound. If it is an angle, "
                       "declare it with angles = [\"{0}\"]. If it is the time of a drive, use t "
                       "with a drive_period. "
                       "If this is a transient, lengthen burn_in",
                       variable));
}

}  // namespace

SystemSettings SystemSettings::written_out(bool is_fitted) const {
  if (builtin.empty() == equations.empty())
    throw SettingError("system.name", "a system has either 'builtin' or 'equations'");
  SystemSettings own = *this;
  const bool has_time = builtin.empty() && step == 0 && grid.empty() && !parameters.contains("t") &&
                        std::ranges::count(coordinates(), "t") == 0 &&
                        std::ranges::any_of(equations, [](const std::string& side) {
                          return std::ranges::count(mentions(side.substr(0, kMaxExpressionLength)),
                                                    "t", &Mention::name) > 0;
                        });
  if (has_time && is_fitted) {
    fit_to_variables(own.initial_mean, "system.initial_mean", static_cast<int>(variables.size()));
    fit_to_variables(own.initial_std, "system.initial_std", static_cast<int>(variables.size()));
    own.variables.emplace_back("t");
    own.equations.emplace_back("1");
    own.initial_mean.push_back(0);
    own.initial_std.push_back(0);
    if (!diffusion.empty()) own.diffusion.emplace_back("0");
  }
  if (builtin.empty()) {
    own.check();
  } else {
    if (!grid.empty()) throw SettingError("system.grid", "a system on a grid has equations");
    if (step > 0) throw SettingError("system.step", "the built-in systems are flows");
    if (cycles().any()) throw SettingError("system.builtin", "it has neither angles nor a drive");
    write_out_builtin(own);
    if (!diffusion.empty() || !diffusion_correlation.empty() || !functions.empty() ||
        !unknown.empty())
      own.check();
  }
  const auto size = static_cast<int>(own.variables.size());
  if (std::ssize(own.grid.empty() ? own.coordinates() : own.variables) >
      (is_fitted ? kMaxDimension : kMostLinked))
    throw SettingError("system.variables", fmt::format("the limit is {}", kMaxDimension));
  if (dimension > 0 && dimension != size)
    throw SettingError("system.dimension", fmt::format("there are {} equations", size));
  fit_to_variables(own.initial_mean, "system.initial_mean", size);
  fit_to_variables(own.initial_std, "system.initial_std", size);
  for (const std::string& held : fixed) own.require_parameter(held, "system.fixed");
  const Protocol checked(own);
  return own;
}

void SystemSettings::refuse_inputs() const {
  if (!inputs.empty())
    throw SettingError("system.inputs",
                       "a system with inputs cannot run by itself. Fit it to a recording, and give "
                       "that fit's folder to 'nearflow predict' with --inputs");
}

Points SystemSettings::random_states(int count, Random random) const {
  Points states = Points::zeros(count, static_cast<int>(coordinates().size()));
  for (int i = 0; i < count; ++i) {
    const std::size_t size = variables.size();
    for (std::size_t c = 0; c < (grid.empty() ? size : states[i].size()); ++c)
      states[i][c] = initial_mean[c % size] + initial_std[c % size] * random.normal();
    if (drive_period > 0) states[i].back() = drive_period * random.uniform();
  }
  return states;
}

System::System(const SystemSettings& settings) : settings_(settings.written_out()) {
  settings_.refuse_inputs();
  // The absolute tolerance is meant for variables of order one, and follows any that are far
  // smaller.
  constexpr double kSmall = 1e-4;
  double least = kSmall;
  for (std::size_t c = 0; c < settings_.initial_std.size(); ++c) {
    if (settings_.initial_std[c] > 0)
      least =
          std::min(least, std::max(settings_.initial_std[c], std::abs(settings_.initial_mean[c])));
  }
  settings_.tolerances.absolute *= least / kSmall;
  if (!settings_.diffusion.empty())
    throw SettingError("system.diffusion",
                       "a sweep's scores need a system that no noise drives. 'simulate', 'analyze' "
                       "and 'fit --equations' take this one");
  field_ = settings_.builtin.empty()
               ? settings_.field()
               : find_builtin(settings_.builtin)
                     .make(static_cast<int>(variables().size()), settings_.parameters);
  refuse_if_not_periodic();
}

void System::refuse_if_not_periodic() const {
  constexpr int kProbes = 16;
  const Cycles& cycles = field_->cycles;
  if (!cycles.any()) return;
  const Points states = settings_.random_states(kProbes, {0, Purpose::kInitialStates});
  const Points rates = velocities(*field_, states);
  for (int c = 0; c < dimension(); ++c) {
    Points shifted = states;
    for (int i = 0; i < kProbes; ++i) shifted[i][c] += cycles.periods[c];
    const Points others = velocities(*field_, shifted);
    for (int o = 0; o < dimension(); ++o) {
      double miss = 0;
      double size = 0;
      for (int i = 0; i < kProbes; ++i) {
        miss = std::fmax(miss, std::abs(others[i][o] - rates[i][o]));
        size = std::fmax(size, std::abs(rates[i][o]));
      }
      // A period may have been typed with four digits.
      if (miss <= 2e-3 * size) continue;
      throw SettingError(
          c < cycles.own(dimension()) ? "system.angles" : "system.drive_period",
          fmt::format("equation {} changes when {} grows by {:.6g}, so that is not its period",
                      o + 1, variables()[c], cycles.periods[c]));
    }
  }
}

std::string System::defining_key() const {
  return settings_.builtin.empty() ? "system.equations" : "system.builtin";
}

Points System::sample_attractor(int count, Random random, const Executor& executor) const {
  const Points starts = settings_.random_states(count, random);
  const double burn_in = settings_.burn_in;
  const int legs = field_->on_grid() != nullptr && !field_->is_map() ? kLegsOnGrid : 1;
  return burn_in > 0 ? trajectories(starts, legs, burn_in / legs, executor).every(legs + 1, legs)
                     : starts;
}

FlowSpec System::spec_of(int stops, double interval) const {
  // The time scale is not known yet, so each stop counts as one, and a burn-in as several hundred.
  return {stops, interval, with_budget(settings_.tolerances, std::max(500, stops)), 1e30, true};
}

Points System::trajectories(const Points& starts, int stops, double interval,
                            const Executor& executor) const {
  const FlowSpec spec = spec_of(stops, interval);
  Points states = sample_flow(*field_, starts, spec, executor);
  if (std::any_of(states.values.begin(), states.values.end(),
                  [](double x) { return std::isnan(x); })) {
    throw SettingError(
        defining_key(),
        fmt::format("the system escapes: within {:.3g} time units a trajectory grew without bound, "
                    "left the domain of a function, or was so stiff that it needed more than {} "
                    "steps. Check the "
                    "equations, initial_mean and initial_std",
                    stops * interval, spec.tolerances.max_steps));
  }
  return states;
}

double System::timescale(const Points& on_attractor, const Executor& executor,
                         bool is_tried) const {
  if (field_->is_map()) return std::max(settings_.timescale, settings_.step);
  if (field_->on_grid() != nullptr) {
    const double cycle = settings_.timescale > 0 ? settings_.timescale
                                                 : typical_cycle_on_grid(*field_, on_attractor);
    if (!(cycle > 0 && cycle < kLongestCycleInBurnIns * std::max(1.0, settings_.burn_in)))
      throw SettingError(defining_key(),
                         "the system comes to rest. To follow it even so, give it a timescale");
    return cycle;
  }
  // The Jacobian gives a first rate, which is there even where nothing moves.
  double rate = 0;
  for (const double entry : linearise(*field_, on_attractor, executor).jacobians)
    rate += entry * entry;
  rate = std::sqrt(rate / static_cast<double>(on_attractor.values.size()));
  const double pinned = settings_.timescale > 0 ? settings_.timescale : settings_.drive_period;
  if (pinned > 0) refuse_if_stiff(on_attractor, pinned, executor);
  const double guess = pinned > 0 ? pinned : (rate > 0 ? 2 * std::numbers::pi / rate : 1);

  constexpr int kStops = 200;
  const Points run = trajectories(on_attractor, kStops, guess / 2, executor);
  Points early(dimension(), {});
  Points late(dimension(), {});
  double size = 0;
  for (std::size_t i = 0; i < run.size(); ++i) {
    (i % (kStops + 1) < kStops * 3 / 4 ? early : late).push_back(run[i]);
    for (const double x : run[i]) size = std::max(size, std::abs(x));
  }
  // Near a stable point, the solver's own error keeps the state moving by about its tolerance.
  const Tolerances tolerances = settings_.tolerances;
  const double jitter =
      100 * std::max(rate, 1 / guess) * (tolerances.absolute + tolerances.relative * size);
  if (largest_speed(*field_, late) <= std::max(jitter, 0.01 * largest_speed(*field_, early))) {
    throw Settles(defining_key(), "the system settles on a point, so it has no dynamics to learn");
  }
  for (int c = 0; c < dimension(); ++c) {
    if (!field_->cycles.has(c) && drifts(run.coordinate(c), kStops + 1))
      refuse_unbounded(defining_key(), variables()[c]);
  }
  if (!is_tried) refuse_if_unbounded(on_attractor, guess, executor);
  if (pinned > 0) return pinned;

  const double cycle = typical_cycle(late, velocities(*field_, late));
  constexpr int kSamples = 4096;
  const double dt = cycle / 20;
  const Points long_run = trajectories(on_attractor, kSamples - 1, dt, executor);
  const double period =
      dominant_period(field_->cycles.comparable(long_run), kSamples).value_or(20) * dt;
  refuse_if_stiff(on_attractor, period, executor);
  return period;
}

void System::refuse_if_unbounded(const Points& on_attractor, double cycle,
                                 const Executor& executor) const {
  constexpr int kSamples = 1024, kMostRuns = 16;
  if (!settings_.builtin.empty()) return;
  const Points starts = on_attractor.every(divide_up<std::size_t>(on_attractor.size(), kMostRuns));
  std::vector<int> suspects = Range{0, dimension()}.indices();
  // A slow variable spreads for a while too, so it gets far longer to come back.
  for (const double length : {256, 1024, 4096}) {
    const FlowSpec spec{kSamples - 1, length * cycle / kSamples,
                        with_budget({1e-6, settings_.tolerances.absolute, kPreciseSteps}, length),
                        1e30};
    const Points runs = sample_flow(*field_, starts, spec, executor);
    std::erase_if(suspects, [&](int c) {
      return field_->cycles.has(c) || !spreads(runs.coordinate(c), kSamples);
    });
    if (suspects.empty()) return;
  }
  refuse_unbounded(defining_key(), variables()[suspects[0]]);
}

void System::refuse_if_stiff(const Points& on_attractor, double timescale,
                             const Executor& executor) const {
  constexpr int kTimescales = 3;
  const FlowSpec spec{kTimescales, timescale, with_budget(settings_.tolerances, kTimescales), 1e30};
  if (!std::isnan(sample_flow(*field_, on_attractor.part({0, 1}), spec, executor).values.back()))
    return;
  // If it is lost with a far larger budget too, it may have escaped, which this names.
  trajectories(on_attractor.part({0, 1}), kTimescales, timescale, executor);
  throw SettingError(
      defining_key(),
      fmt::format("the system is stiff: one time scale of {:.3g} needs more than {} steps of the "
                  "solver. Check its parameters, or give it a shorter timescale",
                  timescale, settings_.tolerances.max_steps));
}

}  // namespace nearflow
