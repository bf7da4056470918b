// `analyze --vary`, of a parameter or of an input.
#include "cli/variation.hpp"

#include <fmt/format.h>

#include <charconv>

#include "analysis/held_inputs.hpp"
#include "core/error.hpp"
#include "core/text.hpp"
#include "models/equations_model.hpp"

namespace nearflow::cli {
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
  if (variation.input < 0 &&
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
  notes.push_back(fmt::format("but for what the diagram varies, the inputs are held at {}",
                              fmt::join(values, ", ")));
  model.stored = with_inputs_held(driven, variation.inputs);
  return notes;
}

Json describe_variation(const AnyModel& model, const Variation& variation,
                        const Attractor& attractor, Section section, int shown,
                        const Executor& executor) {
  constexpr std::ptrdiff_t kMostMarks = 200;
  const StoredModel& stored = model.stored;
  Json result;
  try {
    result = describe_regimes(variation.parameter,
                              vary(stored, variation, attractor, section, shown, executor),
                              stored.scaling.std[shown]);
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

}  // namespace nearflow::cli
