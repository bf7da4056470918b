// Fitted equations as a system's TOML file.
#include "io/system_file.hpp"

#include <fmt/format.h>

#include "core/settings.hpp"
#include "dynamics/protocol.hpp"

namespace nearflow {

std::string system_file(const FoundEquations& found, const Points& states, double timescale) {
  // Starts lie so close to the data that they stay in its basin, and chaos then spreads them. They
  // are early ones, since a damped system has little left of its motion later.
  constexpr double kScatter = 0.01, kCyclesOfBurnIn = 50;
  const Equations& system = found.system;
  const auto line = [](const char* key, const Value& value) {
    return fmt::format("{} = {}\n", key, to_text(value));
  };
  std::string text =
      found.shortfall.empty()
          ? "# Fitted by nearflow. Each error is two standard deviations.\n"
          : "# Fitted by nearflow. They do NOT explain the data down to its noise.\n";
  text += line("name", "fitted") + line("variables", system.variables);
  if (!system.grid.empty()) text += line("grid", system.grid);
  if (!system.length.empty()) text += line("length", system.length);
  if (!system.ends.empty()) text += line("ends", system.ends);
  if (system.radius > 0) text += line("radius", 1.0 * system.radius);
  if (!system.inputs.empty()) text += line("inputs", system.inputs);
  text += "equations = [\n";
  for (const std::string& side : system.equations) text += fmt::format("  {},\n", to_text(side));
  text += "]\n";
  if (!system.diffusion.empty()) text += line("diffusion", system.diffusion);
  if (!system.diffusion_correlation.empty())
    text += line("diffusion_correlation", system.diffusion_correlation);
  if (!system.functions.empty()) text += line("functions", system.functions);
  if (system.step > 0) text += line("step", system.step);
  if (system.drive_period > 0 && std::isfinite(system.drive_period))
    text += line("drive_period", system.drive_period);
  if (!system.angles.empty()) text += line("angles", system.angles);
  std::vector<double> scatter = Scaling::of(states).std;
  // On a grid each site starts by itself, and a nearly uniform start may stay so.
  for (double& spread : scatter) spread *= system.grid.empty() ? kScatter : 10 * kScatter;
  text += line("timescale", timescale) + line("burn_in", kCyclesOfBurnIn * timescale) +
          line("initial_mean", system.grid.empty()
                                   ? states.part({static_cast<int>(states.size()) / 50, 1}).values
                                   : Scaling::of(states).mean) +
          line("initial_std", scatter);
  std::vector<std::string> fixed;
  std::string table = "\n[parameters]\n";
  for (const auto& [name, value] : system.parameters) {
    const auto weight = std::ranges::find(found.weights, name, &FoundEquations::Weight::name);
    // Without their prior, a spline's coefficients cannot be fitted again.
    if (weight == found.weights.end() || weight->role == FoundEquations::Role::kOfFunction)
      fixed.push_back(name);
    table +=
        fmt::format("{} = {}  # {}\n", is_identifier(name) ? name : to_text(name), to_text(value),
                    weight == found.weights.end() ? "fixed"
                    : std::isnan(weight->error)   ? "not determined"
                                                  : fmt::format("± {:.2g}", weight->error));
  }
  Settings protocol = system.protocol;
  for (const auto& own : found.instrument()) {
    if (own.what != "exposure")
      protocol.set(fmt::format("measured.{}.{}", own.variable, own.what), own.parameter);
    if (own.what == "exposure" && system.diffusion.empty())
      protocol.set(fmt::format("measured.{}.over", own.variable), std::string("mean"));
  }
  return text + (fixed.empty() ? "" : line("fixed", fixed)) + protocol_as_toml(protocol) + table;
}

}  // namespace nearflow
