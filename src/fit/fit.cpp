#include "fit/fit.hpp"

#include <fmt/format.h>

#include "config/layers.hpp"
#include "config/limits.hpp"
#include "core/error.hpp"
#include "core/statistics.hpp"
#include "fit/free_run.hpp"

namespace nearflow {
namespace {

Resolved resolve(const FitSettings& choices, int dimension, int horizon, bool embedded) {
  std::vector<std::string> names;
  for (const MethodInfo& method : methods()) names.push_back(method.name);
  if (find_method(choices.method) == nullptr)
    throw InputError(fmt::format("there is no method '{}': choose from {}", choices.method,
                                 fmt::join(names, ", ")));
  const Source overrides = read_overrides(choices.overrides);
  Source job = read_toml(shared_files() / "configs/fit.toml");
  if (embedded)
    std::ranges::copy(read_toml(shared_files() / "configs/fit-embedded.toml"),
                      std::back_inserter(job));
  job.push_back(
      {"train.horizon", Entry::Kind::kValue, static_cast<double>(horizon), "the recording", {}});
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
  sized.set("system.dimension", static_cast<double>(dimension));
  try {
    check_training_size(sized);
  } catch (const SettingError& error) {
    resolved.refuse(error);
  }
  return resolved;
}

std::vector<double> scaled(std::vector<double> values, double factor) {
  for (double& value : values) value *= factor;
  return values;
}

/// The states, field and Jacobian at each point, in the data's own units.
void put_points(const Recording& recording, const StoredModel& model, const Points& states,
                const Points& exponents, const Executor& executor, Fit& fit) {
  constexpr std::size_t kMostJacobianEntries = 50'000'000;
  const int d = states.dimension;
  const std::size_t stride = divide_up(states.values.size() * d, kMostJacobianEntries);
  if (stride > 1)
    fit.notes.push_back(
        fmt::format("the Jacobians are too many to keep, so every {}th point is written", stride));
  Points restored = model.scaling.restore(states.every(stride));
  Linearisation local = model.linearised(restored, executor);
  const std::size_t count = restored.size();
  Record& arrays = fit.arrays;
  arrays.put("time", Points(1, recording.samples.times).every(stride).values);
  arrays.put("row", Points(1, recording.samples.rows).every(stride).values);
  arrays.put("file", Points(1, recording.files).every(stride).values);
  arrays.put("data", extents(count, d), recording.series().points.every(stride).values);
  arrays.put("state", extents(count, d), std::move(restored.values));
  arrays.put("field", extents(count, d), std::move(local.velocities.values));
  arrays.put("jacobian", extents(count, d, d), std::move(local.jacobians));
  arrays.put("local_exponents", extents(count, d),
             scaled(exponents.every(stride).values, 1 / recording.timescale));
}

/// With a sound model the smoother's estimate is the better one, since it tells a sharp signal from
/// noise.
std::vector<double> noise_of_rows(const Recording& recording, const Shadow& shadow,
                                  const Scaling& scaling) {
  std::vector<double> noise = recording.noise;
  for (std::size_t c = 0; c < noise.size() && recording.thin == 1 && !recording.noise_is_given; ++c)
    noise[c] =
        std::max(recording.least_noise[c], std::min(noise[c], shadow.noise[c] * scaling.std[c]));
  return noise;
}

}  // namespace

void check_choices(const FitSettings& choices) { resolve(choices, 1, 1, false); }

Fit fit_recording(const Recording& recording, const FitSettings& choices, const Executor& executor,
                  const std::function<void(double)>& report) {
  const Resolved resolved =
      resolve(choices, recording.dimension(), recording.horizon(), recording.embedded());
  Fit fit;
  fit.settings = resolved.settings;
  fit.noise = recording.noise;
  if (recording.only_noise) {
    fit.verdict = {"undetermined",
                   "each sample is all but unrelated to the one before: this is noise, or is "
                   "sampled too slowly",
                   {},
                   {}};
    return fit;
  }
  const Dataset dataset = dataset_of(recording, choices.hold_out);
  const TrainingData data(dataset, 0, choices.seed);
  if (recording.noise_is_given && fit.settings.has("method.noise"))
    fit.settings.set("method.noise", "known");
  std::vector<Member> members;
  try {
    members = train_ensemble(fit.settings, choices.method, data, choices.refits, choices.seed,
                             executor, report);
  } catch (const SettingError& error) {
    resolved.refuse(error);
  }
  const Network& network = members[0].network;
  const Series whole{dataset.scaling.standardise(recording.series().points),
                     recording.series().runs};
  const Shadow shadow = clean_states(whole, network, data.dt, executor);
  const Series states{shadow.states, whole.runs};
  compare_free_runs(members, states.points, executor);
  const RolloutSpec solver{1, 0, training_tolerances(fit.settings),
                           fit.settings.number("evaluate.escape_radius")};
  const Horizon horizon =
      prediction_horizon(data.validation, network, data.dt, solver,
                         fit.settings.number("evaluate.vpt_threshold"), executor);

  executor.for_each(static_cast<int>(members.size()), [&](int i) {
    members[i].spectrum_along_data =
        spectrum_along(states, members[i].network, data.dt, executor.on_one_thread());
  });
  const bool repeats = recording.irregularity < kRegular;
  if (repeats) {
    fit.notes.emplace_back(
        "a regular signal shows little of how its orbit attracts, so only the exponents near zero "
        "mean much");
    if (!members[0].fault.empty()) fit.notes.push_back(members[0].fault);
  }
  fit.verdict = judge(members, horizon, repeats);
  const double per_time = 1 / recording.timescale;
  fit.verdict.exponents = scaled(fit.verdict.exponents, per_time);
  fit.verdict.errors = scaled(fit.verdict.errors, per_time);
  fit.horizon = horizon.time * recording.timescale;
  fit.horizon_cut_short = horizon.cut_short;
  if (members[0].fault.empty()) fit.noise = noise_of_rows(recording, shadow, dataset.scaling);
  fit.model = {sped_up(network, per_time), dataset.scaling, recording.interval(),
               recording.variables};

  const int d = recording.dimension();
  put_points(recording, *fit.model, states.points,
             local_exponents(states, network, data.dt, executor), executor, fit);
  for (const auto& [name, which] : {std::pair("refit_lyapunov", &Member::spectrum),
                                    {"refit_lyapunov_along_data", &Member::spectrum_along_data}}) {
    Points spectra(d, std::vector(members.size() * d, std::nan("")));
    for (std::size_t i = 0; i < members.size(); ++i)
      std::ranges::copy((members[i].*which).exponents, spectra[i].begin());
    fit.arrays.put(name, extents(members.size(), d), scaled(spectra.values, per_time));
  }
  fit.arrays.put("free_run", extents(members[0].free_run.size(), d),
                 dataset.scaling.restore(members[0].free_run).values);
  fit.arrays.put("forecast_error", horizon.errors);
  fit.arrays.include("history/", members[0].history);
  return fit;
}

}  // namespace nearflow
