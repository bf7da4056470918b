#include "config/fit_settings.hpp"

#include <fmt/format.h>

#include "config/limits.hpp"
#include "core/error.hpp"
#include "io/json.hpp"

namespace nearflow {

Resolved resolve_fit(const FitChoices& choices, const Recording* recording) {
  std::vector<std::string> names;
  for (const MethodInfo& method : methods()) names.push_back(method.name);
  if (find_method(choices.method) == nullptr)
    throw InputError(fmt::format("there is no method '{}': choose from {}", choices.method,
                                 fmt::join(names, ", ")));
  for (const std::string& kind : choices.models) {
    if (kind != "network" && kind != "map")
      throw InputError(
          fmt::format("there is no kind of model '{}': choose from network, map", kind));
  }
  const auto implied = [](const char* key, Value value) {
    return Entry{key, Entry::Kind::kValue, std::move(value), "the recording", {}};
  };
  const Source overrides = read_overrides(choices.overrides);
  Source job = read_defaults("fit.toml");
  if (recording != nullptr) {
    if (recording->embedded())
      std::ranges::copy(read_defaults("fit-embedded.toml"), std::back_inserter(job));
    constexpr double kLeastSamplesInCycle = 6;
    const double period = recording->samples_per_timescale();
    if (choices.tries("map") &&
        (period < kLeastSamplesInCycle ||
         static_cast<double>(recording->files.size()) < kLeastCycles * period))
      std::ranges::copy(read_defaults("fit-brief.toml"), std::back_inserter(job));
    if (recording->noise_is_given) job.push_back(implied("methods.shadowing.noise", "known"));
    job.push_back(implied("train.horizon", 1.0 * recording->horizon()));
  }
  const Layers layers(job, overrides);
  for (const Entry& entry : overrides) {
    const std::string table = entry.key.substr(0, entry.key.find('.'));
    if (table != "model" && table != "train" && table != "evaluate" && table != "methods")
      entry.refuse("a fit takes keys under model, train, evaluate and methods");
  }
  Resolved resolved = layers.resolve({}, choices.method);
  if (!resolved.searched.empty())
    resolved.refuse({resolved.searched.begin()->first, "a fit does not search; a job does"});
  Settings sized = resolved.settings;
  sized.set("system.dimension", recording != nullptr ? recording->dimension() : 1.0);
  resolved.blaming([&] { check_sizes(sized); });
  return resolved;
}

Fit fit_recording(const Recording& rows, const Preparation& options, const FitChoices& choices,
                  const Executor& executor, const FitProgress& report) {
  std::optional<Recording> flow = states_for_network(rows, options, choices, executor);
  const Resolved resolved = resolve_fit(choices, flow ? &*flow : nullptr);
  const Config config = parse_config(resolved.settings, find_method(choices.method));
  Fit fit = resolved.blaming([&] {
    return fit_recording(rows, std::move(flow), options.thin, config, choices, executor, report);
  });
  fit.arrays.texts["/settings"] = dump(json_of(resolved.settings));
  return fit;
}

}  // namespace nearflow
