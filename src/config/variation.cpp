// `analyze --vary`, of a parameter or of an input.
#include "config/variation.hpp"

#include <fmt/format.h>

#include <charconv>

#include "analysis/fixed_points.hpp"
#include "analysis/held_inputs.hpp"
#include "core/error.hpp"
#include "core/text.hpp"
#include "models/equations_model.hpp"

namespace nearflow {
namespace {

Json describe_regimes(const std::string& parameter, const std::vector<Regime>& regimes,
                      double spread) {
  Json result{{"parameter", parameter}, {"period_doublings", Json::array()}};
  for (const Regime& regime : regimes) {
    result["values"].push_back(regime.value);
    result["returns"].push_back(regime.returns);
    result["largest_exponent"].push_back(regime.largest_exponent);
    result["period"].push_back(regime.period > 0 ? Json(regime.period) : Json());
  }
  for (const auto& [before, after] : period_doublings(regimes, spread)) {
    result["period_doublings"].push_back({{"value", (before->value + after->value) / 2},
                                          {"error", std::abs(before->value - after->value)},
                                          {"from", before->period},
                                          {"to", after->period}});
  }
  return result;
}

Json describe_diagram(const AnyModel& model, const DrawnModels& draws, const Variation& variation,
                      const Diagram& diagram, int shown, const Executor& executor) {
  const StoredModel& stored = model.stored;
  const int n = stored.model->dimension();
  Points data =
      model.is_learnt
          ? stored.to_model(model.driven_states.size() > 0 ? model.driven_states : model.states)
          : Points();
  if (data.size() > 0) data = data.every(divide_up<std::size_t>(data.size(), 4000));
  const auto own_of = [&](const Points& states) {
    return points_of(matrix_of(states).leftCols(n));
  };
  const auto value_of = [&](double share) {
    return std::lerp(variation.from, variation.to, share);
  };
  const bool has_range = variation.input >= 0 && variation.input < std::ssize(model.ranges);
  const auto is_far = [&](double value, const Points& states) {
    return (has_range && (value < model.ranges[variation.input].first ||
                          value > model.ranges[variation.input].second)) ||
           (data.size() > 0 &&
            distance_from_data(own_of(states), data, stored.model->cycles) > kFarFromData);
  };
  Json result{{"branches", Json::array()},
              {"points", Json::array()},
              {"recorded", has_range ? Json(model.ranges[variation.input]) : Json()}};
  for (const Branch& branch : diagram.branches) {
    Json& own = result["branches"].emplace_back(
        Json{{"kind", branch.is_cycle() ? "cycle" : "fixed_point"}});
    for (std::size_t k = 0; k < branch.points.size(); ++k) {
      const OnBranch& point = branch.points[k];
      const Points states = branch.crossings[k].size() > 0
                                ? branch.crossings[k]
                                : branch.orbit.nodes_at(point.unknowns).part({0, 1});
      std::vector<double> returns = stored.to_data(own_of(states)).coordinate(shown);
      own["values"].push_back(value_of(point.value()));
      own["states"].push_back(
          stored
              .to_data(own_of(states.part(
                  {static_cast<int>(std::ranges::max_element(returns) - returns.begin()), 1})))
              .values);
      std::ranges::sort(returns);
      own["returns"].push_back(returns);
      own["stable"].push_back(point.unstable == 0);
      own["far_from_data"].push_back(is_far(value_of(point.value()), states));
      if (branch.is_cycle()) own["periods"].push_back(branch.orbit.period_at(point.unknowns));
    }
  }
  std::vector<std::shared_ptr<const Dynamics>> fields;
  fields.reserve(draws.size());
  for (const StoredModel& draw : draws) fields.push_back(varied_field(draw, variation));
  std::vector<Bifurcation> points = diagram.bifurcations;
  std::ranges::stable_sort(points, {}, [](const Bifurcation& own) { return own.place.value(); });
  for (const Bifurcation& point : points) {
    std::vector<double> drawn(fields.size());
    executor.for_each(static_cast<int>(drawn.size()),
                      [&](int k) { drawn[k] = value_of(point.value_under(fields[k])); });
    const double value = value_of(point.place.value());
    const Scatter scatter(drawn, value);
    const Branch& branch = diagram.branches[point.branch];
    const auto at = std::ranges::find(branch.points, point.place.unknowns, &OnBranch::unknowns) -
                    branch.points.begin();
    const Json& own = result["branches"][point.branch];
    result["points"].push_back({{"kind", Bifurcation::kNames[static_cast<int>(point.kind)]},
                                {"value", value},
                                {"error", scatter.error},
                                {"share", scatter.share},
                                {"branch", point.branch},
                                {"state", own["states"][at]},
                                {"far_from_data", own["far_from_data"][at]}});
  }
  return result;
}

}  // namespace

std::optional<double> number_in(const std::string& text) {
  double value = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error != std::errc() || end != text.data() + text.size() || !std::isfinite(value)) return {};
  return value;
}

Variation parse_variation(const std::string& text) {
  const std::size_t equals = text.find('=');
  const std::size_t colon = text.find(':', equals);
  if (colon != std::string::npos) {
    const auto from = number_in(text.substr(equals + 1, colon - equals - 1));
    const auto to = number_in(text.substr(colon + 1));
    if (from && to && *from != *to) return {text.substr(0, equals), *from, *to};
  }
  throw InputError(fmt::format("--vary: '{}' is not NAME=FROM:TO, such as c=2.5:6", text));
}

std::vector<std::string> hold_inputs(AnyModel& model, Variation& variation) {
  const StoredModel& driven = variation.driven = model.stored;
  const Range inputs = driven.model->inputs();
  const Equations* equations = equations_of(driven);
  for (const int c : inputs.indices()) {
    // A delay map's are named with their lags.
    const std::string name = driven.variables[c].substr(0, driven.variables[c].rfind("[+"));
    const int k = c - inputs.first;
    if (std::ssize(model.inputs) == k) model.inputs.push_back(name);
    if (variation.parameter == name || variation.parameter == model.inputs[k]) variation.input = k;
    variation.inputs.push_back(driven.to_data(0, c));
  }
  if (variation.input < 0 && !variation.parameter.empty() &&
      (equations == nullptr || !equations->parameters.contains(variation.parameter)))
    throw InputError(fmt::format("--vary: '{}' is neither a parameter nor one of the inputs ({}){}",
                                 variation.parameter, fmt::join(model.inputs, ", "),
                                 suggestion(variation.parameter, model.inputs)));
  std::vector<std::string> notes;
  std::vector<SteadyRun>& runs = model.steady_runs;
  const auto varied = [&](const SteadyRun& run) {
    return run.inputs[std::max(0, variation.input)];
  };
  std::ranges::stable_sort(runs, {}, varied);
  model.states = model.driven_states;
  model.step = 0;
  if (!runs.empty()) {
    variation.inputs = runs[runs.size() / 2].inputs;
    model.states = runs[runs.size() / 2].states;
    if (variation.input >= 0 && (std::min(variation.from, variation.to) < varied(runs[0]) ||
                                 std::max(variation.from, variation.to) > varied(runs.back())))
      notes.push_back(
          fmt::format("the recordings have {} from {:.6g} to {:.6g}. Beyond that, the "
                      "diagram is the model's extrapolation",
                      variation.parameter, varied(runs[0]), varied(runs.back())));
  }
  std::vector<std::string> values;
  values.reserve(inputs.count);
  for (int k = 0; k < inputs.count; ++k)
    values.push_back(fmt::format("{} = {:.6g}", model.inputs[k], variation.inputs[k]));
  notes.push_back(fmt::format("but for what a diagram varies, the inputs are held at {}",
                              fmt::join(values, ", ")));
  model.stored = with_inputs_held(driven, variation.inputs);
  return notes;
}

Json describe_variation(const AnyModel& model, const DrawnModels& draws, const Variation& variation,
                        const Attractor& attractor, Section section, int shown,
                        const Executor& executor) {
  constexpr std::ptrdiff_t kMostMarks = 200;
  const StoredModel& stored = model.stored;
  Json result;
  try {
    const std::vector<Regime> regimes = vary(stored, variation, attractor.starts.part({0, 1}),
                                             attractor.timescale, section, shown, executor);
    result = describe_regimes(variation.parameter, regimes, stored.scaling.std[shown]);
    // Other starts, further out, find what coexists with those.
    constexpr int kOtherRuns = 3 * kBlock;
    Variation coarse = variation;
    coarse.count = kOtherRuns;
    Points starts = attractor.starts;
    Random random(0, Purpose::kInitialStates);
    for (std::size_t i = 0; i < starts.values.size(); ++i) {
      if (!stored.model->cycles.has(static_cast<int>(i % starts.dimension)))
        starts.values[i] = (1 + static_cast<double>(i / starts.dimension % 2)) * random.normal();
    }
    const std::vector<Regime> others =
        vary(stored, coarse, starts, attractor.timescale, section, shown, executor);
    result["coexisting"] = describe_regimes(variation.parameter, others, stored.scaling.std[shown]);
    for (const char* key : {"parameter", "period_doublings"}) result["coexisting"].erase(key);
    // Neighbouring values mostly settle on the same branch.
    constexpr std::size_t kStride = 10;
    std::vector<Regime> seeds = others;
    for (std::size_t k = 1; k < regimes.size(); k += kStride) seeds.push_back(regimes[k]);
    const Points near = model.states.size() > 0 ? stored.to_model(model.states) : attractor.states;
    result.update(describe_diagram(
        model, draws, variation, follow_branches(stored, variation, seeds, near, section, executor),
        shown, executor));
  } catch (const SettingError& error) {
    throw InputError("--vary: " + error.cause);
  }
  result["recordings"] = Json::array();
  for (const SteadyRun& run : variation.input < 0 ? std::vector<SteadyRun>() : model.steady_runs) {
    const Crossings own =
        cross_samples(*stored.model, stored.to_model(run.states), section, stored.dt);
    // The last ones, which a transient has left.
    std::vector<double> returns = stored.to_data(own.states).coordinate(shown);
    returns.erase(returns.begin(),
                  returns.end() - std::min(kMostMarks, (std::ssize(returns) + 1) / 2));
    result["recordings"].push_back({{"value", run.inputs[variation.input]}, {"returns", returns}});
  }
  return result;
}

}  // namespace nearflow
