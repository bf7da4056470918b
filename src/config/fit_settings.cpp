#include "config/fit_settings.hpp"

#include <fmt/format.h>

#include "config/limits.hpp"
#include "core/error.hpp"
#include "fit/field_candidate.hpp"
#include "io/json.hpp"

namespace nearflow {

void FitChoices::take_equations(const std::string& reference, ChannelOptions& reading) {
  origin_of_equations = resolve_equations(reference, {});
  origin_of_equations.blaming([&] {
    SystemSettings system = parse_config(origin_of_equations.settings).system;
    if (system.inputs.empty() && system.builtin.empty())
      system.inputs = as_identifiers(reading.inputs);
    if (reading.inputs.empty()) reading.inputs = system.inputs;
    equations = system.written_out();
    equations->check();
  });
}

void FitChoices::take_library(const std::vector<std::string>& lists, std::optional<int> degree) {
  if (lists.empty() && !degree) return;
  library.emplace(LibrarySpec{degree.value_or(LibrarySpec().degree)});
  if (library->degree < 0 || library->degree > kMostDegree)
    throw InputError(fmt::format("--degree: {} is not between 0 and {}", *degree, kMostDegree));
  for (const std::string& list : lists) {
    library->extra.emplace_back();
    int depth = 0;
    for (const char c : list) {
      depth += (c == '(' ? 1 : 0) - (c == ')' ? 1 : 0);
      if (c == ',' && depth == 0) {
        library->extra.emplace_back();
      } else if (c != ' ' || !library->extra.back().empty()) {
        library->extra.back() += c;
      }
    }
  }
}

Resolved resolve_fit(const FitChoices& choices, const Recording* recording) {
  std::vector<std::string> names;
  for (const MethodInfo& method : methods()) {
    if (method.solve == nullptr) names.push_back(method.name);
  }
  if (std::ranges::count(names, choices.method) == 0)
    throw InputError(fmt::format("there is no method '{}': choose from {}", choices.method,
                                 fmt::join(names, ", ")));
  for (const std::string& kind : choices.models) {
    if (kind != "network" && kind != "map" && kind != "terms")
      throw InputError(
          fmt::format("there is no kind of model '{}': choose from network, map, terms", kind));
  }
  if (choices.equations && (!choices.models.empty() || choices.library))
    throw InputError(
        "--equations are fitted alone, so flags that choose other models do not apply");
  if (choices.library && !choices.tries("terms"))
    throw InputError("--library and --degree are for terms, which are not among the models");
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

void check_choices(const Recording& rows, const FitChoices& choices) {
  Resolved().blaming([&] { return seeks_terms(rows, choices); });
  if (choices.equations) match_columns(rows, *choices.equations);
}

Fit fit_recording(const Recording& rows, const Preparation& options, const FitChoices& choices,
                  const Executor& executor, const FitProgress& report) {
  check_choices(rows, choices);
  std::optional<Recording> flow = states_for_network(rows, options, choices, executor);
  const Resolved resolved = resolve_fit(choices, flow ? &*flow : nullptr);
  const Config config = parse_config(resolved.settings, find_method(choices.method));
  Fit fit = (choices.equations ? choices.origin_of_equations : resolved).blaming([&] {
    return fit_recording(rows, std::move(flow), options.thin, config, choices, executor, report);
  });
  fit.arrays.texts["/settings"] = dump(json_of(resolved.settings));
  return fit;
}

}  // namespace nearflow
