#include "fit/network_fit.hpp"

#include <fmt/format.h>

#include "fit/free_run.hpp"
#include "signal/embedding.hpp"
#include "signal/gaps.hpp"

namespace nearflow {
namespace {

std::vector<double> scaled(std::vector<double> values, double factor) {
  for (double& value : values) value *= factor;
  return values;
}

Embedding embedding_of(const Recording& flow) { return {flow.dimension(), flow.delay}; }

}  // namespace

NetworkFit::NetworkFit(const Problem& problem, Recording states, Config config, double hold_out)
    : flow(std::move(states)),
      problem_(problem),
      config_(std::move(config)),
      dataset_(Dataset::of(flow, hold_out)),
      data_(dataset_, 0, problem.seed) {}

Series NetworkFit::states_of(const Series& rows) const {
  Series states = embedding_of(flow).apply(means_from_end(with_gaps_filled(rows), flow.thin));
  states.points = dataset_.scaling.standardise(std::move(states.points));
  return states;
}

Series NetworkFit::means_of(const Series& states) const {
  const int channels = problem_.grid.dimension();
  const int span = embedding_of(flow).span(channels);
  const Points restored = dataset_.scaling.restore(states.points);
  Series means{{channels, {}}, {}};
  for (const Range& run : states.runs) {
    means.runs.push_back({static_cast<int>(means.points.size()), run.count + span});
    for (int i = 0; i < run.count + span; ++i) {
      for (int c = 0; c < channels; ++c) {
        // The last means show only in the delayed coordinates of the last states.
        const int late = std::max(0, i - run.count + 1);
        const int delays = std::min(divide_up(late, std::max(1, flow.delay)),
                                    (flow.dimension() - 1 - c) / channels);
        const int state = std::clamp(i - delays * flow.delay, 0, run.count - 1);
        means.points.values.push_back(restored[run.first + state][delays * channels + c]);
      }
    }
  }
  return means;
}

std::vector<Launch> NetworkFit::launch(const std::vector<Range>& pasts, bool uncertain) const {
  const Series data = states_of(problem_.windows(problem_.grid.series(), pasts));
  const Shadow known = clean_again(data, shadow_, Executor());
  const Series means = means_of({known.states, data.runs});
  std::vector<Launch> launches;
  for (std::size_t i = 0; i < data.runs.size(); ++i) {
    const Range run = data.runs[i];
    launches.push_back(
        {known.states.part({run.end() - 1, 1}).values,
         uncertain ? root_of_last_state(known.states.part(run), known.model, Executor())
                   : std::vector<double>(),
         means.points.part({means.runs[i].end() - Readout::kReach, Readout::kReach})});
  }
  return launches;
}

void NetworkFit::train(const Executor& executor, const std::function<void()>& after_step) {
  members_ = {train_member(config_, data_, 0, problem_.seed, executor, after_step)};
  const LearntModel& network = *members_[0].model;
  shadow_ = clean_states({dataset_.scaling.standardise(flow.series().points), flow.series().runs},
                         network, data_.dt, executor);

  const int channels = problem_.grid.dimension();
  const int span = embedding_of(flow).span(channels);
  const int last_whole = flow.dimension() / channels - 1;
  members_[0].spectrum_along_data =
      spectrum_along({shadow_.states, flow.series().runs}, network, data_.dt, executor);
  candidate.exponents = scaled(members_[0].spectrum_along_data.exponents, 1 / flow.timescale);
  candidate.kind = "network";

  candidate.forecaster = {
      {network.sped_up(1 / flow.timescale), dataset_.scaling, flow.interval(), flow.variables},
      Range{last_whole * channels, channels}.indices(),
      span - last_whole * flow.delay,
      shadow_.model.process_noise,
      1,
      {}};
  const Series& rows = problem_.grid.series();
  candidate.forecaster.readout =
      Readout::fit(rows, means_from_end(with_gaps_filled(rows), flow.thin), flow.thin);
  candidate.least_past = (span + Readout::kReach) * flow.thin;
  candidate.launch = [this](const std::vector<Range>& pasts, bool uncertain) {
    return launch(pasts, uncertain);
  };
  candidate.sees_whole_state = !flow.embedded();
}

void NetworkFit::finish(int refits, Standing standing, const Executor& executor,
                        const std::function<void()>& after_step) {
  Config running = config_;
  const bool briefly = standing == Standing::kLost;
  if (standing != Standing::kAlone) {
    running.evaluate.lyapunov_starts = std::min(running.evaluate.lyapunov_starts, 16);
    running.evaluate.lyapunov_length =
        std::min(running.evaluate.lyapunov_length, briefly ? 20 : 120);
  }
  const Series states{shadow_.states, flow.series().runs};
  members_.resize(1 + refits);
  // The first member, which is trained already, comes last.
  executor.for_each(1 + refits, [&](int task) {
    const Executor alone = executor.on_one_thread();
    const int index = refits - task;
    Member& member = members_[index];
    if (index > 0) {
      member = train_member(config_, data_, index, problem_.seed, alone, after_step);
      member.spectrum_along_data = spectrum_along(states, *member.model, data_.dt, alone);
    }
    if (member.free_run.size() == 0) run_freely(member, member.states, running, data_.dt, alone);
  });
  compare_free_runs(members_, states.points, executor);
  if (horizon_.errors.empty())
    horizon_ =
        prediction_horizon(data_.validation, *members_[0].model, data_.dt, config_, executor);

  const Estimates spectrum =
      spectrum_of(members_, problem_.repeats || briefly ||
                                (standing == Standing::kBest && !members_[0].fault.empty()));

  verdict = judge_free_runs(members_, spectrum, horizon_, problem_.repeats);
  runs_stay_on_data = members_[0].fault.empty();
  candidate.exponents = scaled(spectrum.exponents, 1 / flow.timescale);
  candidate.errors = scaled(spectrum.errors, 1 / flow.timescale);
  allow_for_thin_attractor(candidate, flow.timescale);
  const Spectrum& along = members_[0].spectrum_along_data;
  if (!briefly && !problem_.repeats && !along.exponents.empty() &&
      !members_[0].spectrum.exponents.empty() && runs_stay_on_data) {
    const double apart = std::abs(members_[0].spectrum.exponents[0] - along.exponents[0]);
    inconsistency = apart > 2 * along.standard_errors[0] + 0.01 ? apart / flow.timescale : 0;
  }
  candidate.description = fmt::format(
      "a flow in {} {}dimensions, {}", flow.dimension(), flow.embedded() ? "delay " : "",
      refits == 0 ? "not refitted" : fmt::format("with {} refits", refits));
  candidate.horizon = horizon_.time * flow.timescale;
  candidate.horizon_cut_short = horizon_.cut_short;
  // With a sound model the smoother's estimate is the better one, since it tells a sharp signal
  // from noise.
  candidate.noise = flow.noise;
  for (std::size_t c = 0;
       c < flow.noise.size() && runs_stay_on_data && flow.thin == 1 && !flow.noise_is_given; ++c)
    candidate.noise[c] = std::max(
        flow.least_noise[c],
        std::min(flow.noise[c], shadow_.model.observation.noise[c] * dataset_.scaling.std[c]));
}

void NetworkFit::clean_rows(const Executor& executor) {
  const Series& rows = problem_.grid.series();
  const Series data = states_of(rows);
  const bool cleaned_already = flow.thin == 1 && data.points.size() == shadow_.states.size();
  const Series own =
      means_of({cleaned_already ? shadow_.states
                                : clean_states(data, *members_[0].model, data_.dt, executor).states,
                data.runs});
  // A run that is too short to embed stays as it is.
  Series means = means_from_end(with_gaps_filled(rows), flow.thin);
  auto next = own.runs.begin();
  for (const Range& run : means.runs) {
    if (next != own.runs.end() && next->count == run.count)
      std::ranges::copy(own.points.part(*next++).values, means.points[run.first].data());
  }
  candidate.forecaster.readout = Readout::fit(rows, means, flow.thin);
  candidate.cleaned = cleaned_rows(problem_, means, candidate.forecaster.readout);
}

Record NetworkFit::arrays(std::vector<std::string>& notes, const Executor& executor) const {
  constexpr std::size_t kMostJacobianEntries = 50'000'000;
  for (const std::string& remark : {members_[0].remark, shadow_.remark()}) {
    if (!remark.empty()) notes.push_back(remark);
  }
  const int d = flow.dimension();
  const double per_time = 1 / flow.timescale;
  const std::size_t stride = divide_up(shadow_.states.values.size() * d, kMostJacobianEntries);
  if (stride > 1)
    notes.push_back(
        fmt::format("the Jacobians are too many to keep, so every {}th point is written", stride));
  Points restored = dataset_.scaling.restore(shadow_.states.every(stride));
  Linearisation local = candidate.forecaster.stored.linearised(restored, executor);
  const Points exponents =
      local_exponents({shadow_.states, flow.series().runs}, *members_[0].model, data_.dt, executor);
  const std::size_t count = restored.size();
  Record arrays;
  arrays.put("time", Points(1, flow.samples.times).every(stride).values);
  arrays.put("row", Points(1, flow.samples.rows).every(stride).values);
  arrays.put("file", Points(1, flow.files).every(stride).values);
  arrays.put("data", extents(count, d), flow.series().points.every(stride).values);
  arrays.put("state", extents(count, d), std::move(restored.values));
  arrays.put("field", extents(count, d), std::move(local.velocities.values));
  arrays.put("jacobian", extents(count, d, d), std::move(local.jacobians));
  arrays.put("local_exponents", extents(count, d),
             scaled(exponents.every(stride).values, per_time));
  for (const auto& [name, which] : {std::pair("refit_lyapunov", &Member::spectrum),
                                    {"refit_lyapunov_along_data", &Member::spectrum_along_data}}) {
    Points spectra(d, std::vector(members_.size() * d, std::nan("")));
    for (std::size_t i = 0; i < members_.size(); ++i)
      std::ranges::copy((members_[i].*which).exponents, spectra[i].begin());
    arrays.put(name, extents(members_.size(), d), scaled(spectra.values, per_time));
  }
  arrays.put("free_run", extents(members_[0].free_run.size(), d),
             dataset_.scaling.restore(members_[0].free_run).values);
  arrays.put("forecast_error", horizon_.errors);
  arrays.include("history/", members_[0].history);
  return arrays;
}

}  // namespace nearflow
