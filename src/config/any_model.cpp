// Loads a model from a file, a fit's folder or a system's equations.
#include "config/any_model.hpp"

#include <strings.h>

#include "dynamics/grid/grid_dynamics.hpp"
#include "dynamics/grid/grid_equations.hpp"
#include "dynamics/stochastic_system.hpp"
#include "io/model_file.hpp"
#include "models/equations_model.hpp"

namespace nearflow {
namespace {

/// With the scaling of its states, if it has any.
AnyModel with_equations(AnyModel model, const SystemSettings& settings, const Config& config) {
  const auto size = static_cast<int>(settings.coordinates().size());
  Scaling scaling{settings.initial_mean, settings.initial_std};
  if (!settings.grid.empty()) {
    const Grid grid = grid_of(settings);
    for (int c = 0; c < grid.components; ++c)
      scaling.std[c] = std::max({1.0, scaling.std[c], std::abs(scaling.mean[c])});
    model.stored = model_of(
        settings, at_every_site(scaling, grid),
        settings.step > 0 ? settings.step : model.timescale / config.data.samples_per_timescale);
    return model;
  }
  for (auto* part : {&scaling.mean, &scaling.std}) part->resize(size);
  const Scaling own = model.states.size() > 0 ? Scaling::of(model.states) : Scaling();
  for (int c = 0; c < size; ++c) {
    const double first = std::max(scaling.std[c], std::abs(scaling.mean[c]));
    // A variable that has come to rest has no spread to go by.
    scaling.std[c] =
        !own.std.empty() && own.std[c] > 1e-8 * first ? own.std[c] : std::max(1.0, first);
    if (!own.mean.empty()) scaling.mean[c] = own.mean[c];
  }
  model.stored = model_of(
      settings, scaling,
      settings.step > 0 ? settings.step : model.timescale / config.data.samples_per_timescale);
  return model;
}

AnyModel of_system(const Config& config, const Executor& executor) {
  constexpr int kStarts = 32, kStops = 200;
  if (!config.system.diffusion.empty()) {
    const StochasticSystem system(config.system, 0, executor);
    return with_equations({{{}, system.states, system.timescale}, false}, system.settings, config);
  }
  const System system(config.system);
  const SystemSettings& settings = system.settings();
  AnyModel model{{{}, {}, settings.timescale}, false};
  try {
    const bool is_on_grid = !settings.grid.empty();
    const Points starts =
        system.sample_attractor(is_on_grid ? 1 : kStarts, {0, Purpose::kInitialStates}, executor);
    model.timescale = system.timescale(starts, executor);
    model.states = system.trajectories(starts, is_on_grid ? kStops / 10 : kStops,
                                       std::max(settings.step, model.timescale / 10), executor);
  } catch (const SettingError&) {
    // One that settles or escapes is still a model.
    model.states = {};
  }
  return with_equations(std::move(model), settings, config);
}

}  // namespace

AnyModel load_any_model(const std::string& reference, const Executor& executor,
                        const std::vector<std::string>& overrides, const Parameters& held) {
  std::error_code error;
  const Path path = reference;
  const bool is_system =
      strcasecmp(path.extension().c_str(), ".toml") == 0 ||
      (!std::filesystem::exists(path, error) && !path.has_extension() && !path.has_parent_path());
  if (is_system) {
    const Resolved resolved = resolve_equations(reference, overrides);
    return resolved.blaming([&] {
      Config config = parse_config(resolved.settings);
      for (const auto& input : held) {
        if (std::erase(config.system.inputs, input.first) > 0)
          config.system.parameters.insert(input);
      }
      return of_system(config, executor);
    });
  }
  if (!overrides.empty()) throw InputError("--set is for a system, and not for a learnt model");
  if (!std::filesystem::is_directory(path, error)) return {{read_model(path), {}}};
  return {read_best_model(path)};
}

}  // namespace nearflow
