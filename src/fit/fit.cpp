#include "fit/fit.hpp"

#include <fmt/format.h>

#include "core/statistics.hpp"
#include "fit/free_run.hpp"

namespace nearflow {
namespace {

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
    noise[c] = std::max(recording.least_noise[c],
                        std::min(noise[c], shadow.model.observation.noise[c] * scaling.std[c]));
  return noise;
}

}  // namespace

Fit fit_recording(const Recording& recording, const Config& config, const FitPlan& choices,
                  const Executor& executor, const std::function<void(double)>& report) {
  Fit fit;
  fit.noise = recording.noise;
  if (recording.only_noise) {
    fit.verdict = {"undetermined",
                   "each sample is all but unrelated to the one before: this is noise, or is "
                   "sampled too slowly",
                   {},
                   {}};
    return fit;
  }
  const Dataset dataset = Dataset::of(recording, choices.hold_out);
  const TrainingData data(dataset, 0, choices.seed);
  std::vector<Member> members =
      train_ensemble(config, data, choices.refits, choices.seed, executor, report);
  const LearntModel& network = *members[0].model;
  const Series whole{dataset.scaling.standardise(recording.series().points),
                     recording.series().runs};
  const Shadow shadow = clean_states(whole, network, data.dt, executor);
  const Series states{shadow.states, whole.runs};
  for (const std::string& remark : {members[0].remark, shadow.remark()}) {
    if (!remark.empty()) fit.notes.push_back(remark);
  }
  compare_free_runs(members, states.points, executor);
  const Horizon horizon = prediction_horizon(data.validation, network, data.dt, config, executor);

  executor.for_each(static_cast<int>(members.size()), [&](int i) {
    members[i].spectrum_along_data =
        spectrum_along(states, *members[i].model, data.dt, executor.on_one_thread());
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
  fit.model = {network.sped_up(per_time), dataset.scaling, recording.interval(),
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
