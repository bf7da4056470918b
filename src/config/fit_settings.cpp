// From a user's choices to the settings of a fit.
#include "config/fit_settings.hpp"

#include <fmt/format.h>

#include "config/limits.hpp"
#include "core/error.hpp"
#include "dynamics/grid/grid_equations.hpp"
#include "dynamics/protocol.hpp"
#include "fit/calibration.hpp"
#include "io/json.hpp"
#include "signal/grid/wiener.hpp"
#include "train/method.hpp"

namespace nearflow {
namespace {

/// A forecast needs so many.
constexpr int kLeastRowsOfEquations = 4;

void check_choices_on_grid(const Recording& rows, const FitChoices& choices) {
  for (const std::string& kind : choices.models) {
    if (kind != "terms" && kind != "network")
      throw InputError(
          fmt::format("--models: on a grid there are terms and network, and no {}", kind));
  }
  if (!choices.equations) return;
  if (choices.equations->variables != rows.components ||
      std::ssize(choices.equations->grid) != rows.space.axes())
    throw InputError(
        fmt::format("the equations are for {} in {} dimension(s), and the data has {} in {}",
                    fmt::join(choices.equations->variables, ", "), choices.equations->grid.size(),
                    fmt::join(rows.components, ", "), rows.space.axes()));
}

}  // namespace

Recording FitChoices::describe(Measurements measured, Preparation options) const {
  if (measured.is_on_grid()) {
    if (equations && equations->variables.size() == measured.components.size() &&
        !std::ranges::is_permutation(equations->variables, measured.components))
      measured.components = equations->variables;
    return describe_snapshots(std::move(measured), options);
  }
  // Equations and a library name the columns themselves.
  const bool names_columns =
      equations || (library && !library->extra.empty()) || !measured.angles.empty();
  if (names_columns && options.latent > 0)
    throw InputError(
        "--latent: equations, angles and a library are in terms of the columns themselves");
  if (names_columns || (!options.latent && measured.dimension() <= kMaxDimension &&
                        (names("network") || !options.noise.empty())))
    options.latent = 0;
  if (!options.latent && (names("graph") || seeks_directions)) options.latent = 0;
  options.may_be_graph = tries("graph") || tries("terms");
  return describe_rows(std::move(measured), options);
}

void FitChoices::take_equations(const std::string& reference, RecordingOptions& reading) {
  origin_of_equations = resolve_equations(reference, {});
  origin_of_equations.blaming([&] {
    SystemSettings system = parse_config(origin_of_equations.settings).system;
    if (system.inputs.empty() && system.builtin.empty())
      system.inputs = as_identifiers(reading.inputs);
    if (reading.inputs.empty()) reading.inputs = system.inputs;
    // Equations without a grid of their own take the recording's.
    if (system.grid.empty()) system.grid.assign(reading.grid.begin(), reading.grid.end());
    if (system.length.empty() && !reading.dx.empty()) system.length = system.grid;
    if (!holds.empty()) system.protocol.set("holds", as_identifiers(holds));
    equations = system.written_out(true);
    equations->check();
    const Protocol protocol(*equations);
    reading.expected = equations->variables;
    for (const auto& column : protocol.measured) reading.expected.push_back(column.first);
    std::ranges::copy(protocol.noise_columns, std::back_inserter(reading.inputs));
    reading.angles.insert(reading.angles.end(), equations->angles.begin(), equations->angles.end());
    if (equations->grid.empty()) return;
    const Grid grid = grid_of(*equations);
    if (reading.grid.empty()) reading.grid = grid.shape;
    if (reading.dx.empty()) reading.dx = grid.spacing;
    reading.has_snapshots = true;
  });
  // The equations set their own limit.
  reading.least_rows = kLeastRowsOfEquations;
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

Resolved resolve_fit(const FitChoices& choices, const Recording* recording, bool is_brief) {
  std::vector<std::string> names;
  for (const MethodInfo& method : methods()) {
    if (method.solve == nullptr) names.push_back(method.name);
  }
  if (std::ranges::count(names, choices.method) == 0)
    throw InputError(fmt::format("there is no method '{}': choose from {}", choices.method,
                                 fmt::join(names, ", ")));
  for (const std::string& kind : choices.models) {
    if (std::ranges::count(kinds_of_model(), kind) == 0)
      throw InputError(fmt::format("there is no kind of model '{}': choose from {}", kind,
                                   fmt::join(kinds_of_model(), ", ")));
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
    const auto add = [&](const char* file) {
      std::ranges::copy(read_defaults(file), std::back_inserter(job));
    };
    constexpr double kLeastSamplesInCycle = 6;
    const double period = recording->samples_per_timescale();
    if (recording->embedded()) add("fit-embedded.toml");
    if (!choices.names("network")) add("fit-budget.toml");
    if (is_brief || (choices.tries("map") && (period < kLeastSamplesInCycle ||
                                              static_cast<double>(recording->files.size()) <
                                                  calibrated::kLeastCycles * period)))
      add("fit-brief.toml");
    if (!choices.names("network") && recording->dimension() > calibrated::kFewColumns)
      add("fit-wide.toml");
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
  if (rows.is_on_grid()) return check_choices_on_grid(rows, choices);
  Resolved().blaming([&] { return seeks_terms(rows, choices); });
  if (choices.seeks_directions &&
      (rows.dimension() < 2 || rows.dimension() > calibrated::kFewColumns || rows.mixing))
    throw InputError(fmt::format("--directions takes 2 to {} columns, one of each subsystem",
                                 calibrated::kFewColumns));
  if (choices.equations)
    choices.origin_of_equations.blaming([&] { return match_columns(rows, *choices.equations); });
}

Fit fit_recording(const Recording& rows, const Preparation& options, const FitChoices& choices,
                  const Executor& executor, const FitProgress& report) {
  check_choices(rows, choices);
  const auto parsed = [&](const Recording* flow, bool is_brief) {
    return parse_config(resolve_fit(choices, flow, is_brief).settings, find_method(choices.method));
  };
  const auto network = [&](const Executor& threads) -> std::shared_ptr<const NetworkSettings> {
    const std::optional<Recording> flow = states_for_network(rows, options, choices, threads);
    if (!flow) return {};
    return std::make_shared<NetworkSettings>(
        NetworkSettings{*flow, parsed(&*flow, true), parsed(&*flow, false)});
  };
  const FitSettings settings{options.thin / rows.averaged,
                             parsed(nullptr, false).evaluate.vpt_threshold, network};
  Fit fit = (choices.equations ? choices.origin_of_equations : resolve_fit(choices, nullptr))
                .blaming([&] { return fit_recording(rows, choices, settings, executor, report); });
  const Candidate* own = fit.find("network");
  fit.arrays.texts["/settings"] =
      dump(json_of(resolve_fit(choices, own != nullptr ? own->flow.get() : nullptr,
                               own != nullptr && own->was_brief)
                       .settings));
  return fit;
}

}  // namespace nearflow
