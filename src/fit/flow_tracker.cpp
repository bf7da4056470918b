#include "fit/flow_tracker.hpp"

#include <fmt/format.h>

#include "assimilation/following.hpp"
#include "core/error.hpp"
#include "fit/candidate.hpp"
#include "fit/stored_fit.hpp"
#include "signal/gaps.hpp"

namespace nearflow {

Shadow FlowTracker::cleaned(const Series& data, const Noise* known, int rounds,
                            const Executor& executor) const {
  Shadow shadow = first_shadow(data);
  if (known != nullptr) {
    shadow.noise.measurement = known->measurement;
    shadow.noise.process = known->process;
  }
  for (int round = 0; round < rounds; ++round)
    shadow = refine(std::move(shadow), *model, data, {dt}, Team::alone(), executor);
  return shadow;
}

Series FlowTracker::states_of(const Series& rows) const {
  Series states = embedding.apply(means_from_end(with_gaps_filled(rows), thin));
  states.points = scaling.standardise(std::move(states.points));
  return states;
}

Series FlowTracker::means_of(const Series& states) const {
  const int span = embedding.span(columns);
  const Points restored = scaling.restore(states.points);
  Series means{{columns, {}}, {}};
  for (const Range& run : states.runs) {
    means.runs.push_back({static_cast<int>(means.points.size()), run.count + span});
    for (int i = 0; i < run.count + span; ++i) {
      for (int c = 0; c < columns; ++c) {
        // The last means show only in the delayed coordinates of the last states.
        const int late = std::max(0, i - run.count + 1);
        const int delays = std::min(divide_up(late, std::max(1, embedding.delay)),
                                    (embedding.dimension - 1 - c) / columns);
        const int state = std::clamp(i - delays * embedding.delay, 0, run.count - 1);
        means.points.values.push_back(restored[run.first + state][delays * columns + c]);
      }
    }
  }
  return means;
}

Series FlowTracker::means_for(const Series& rows, const Series& states) const {
  const Series own = means_of(states);
  Series means = means_from_end(with_gaps_filled(rows), thin);
  auto next = own.runs.begin();
  for (const Range& run : means.runs) {
    if (next != own.runs.end() && next->count == run.count)
      std::ranges::copy(own.points.part(*next++).values, means.points[run.first].data());
  }
  return means;
}

std::vector<Launch> FlowTracker::launch(const Series& rows, std::vector<Range> pasts, double period,
                                        const Noise& noise, bool uncertain) const {
  // The smoother remembers less than a time scale.
  const int needed = least_past() + static_cast<int>(std::max(24.0, period / 2));
  for (Range& past : pasts)
    past = {past.end() - std::min(past.count, needed), std::min(past.count, needed)};
  const Series data = states_of(Problem::windows(rows, pasts));
  const Series states{cleaned(data, &noise, 2, Executor()).states, data.runs};
  const Series means = means_of(states);
  const GivenField field(*model, dt);
  std::vector<Launch> launches;
  for (std::size_t i = 0; i < data.runs.size(); ++i) {
    const Range run = data.runs[i];
    JointEstimate own{{}, states.part(run), noise};
    const RowMatrix root = uncertain
                               ? square_root(JointEstimator(field.defects(), data.part(run), own)
                                                 .covariance_of_last(embedding.dimension))
                               : Eigen::MatrixXd();
    launches.push_back(
        {states.points.part({run.end() - 1, 1}).values,
         {root.data(), root.data() + root.size()},
         means.points.part({means.runs[i].end() - Readout::kReach, Readout::kReach})});
  }
  return launches;
}

Followed follow_network(const StoredFit& fit, const Measurements& grid, const Executor& executor) {
  constexpr int kRounds = 4, kRoundsFromGuess = 6;
  Followed result{fit.forecaster};
  Forecaster& forecaster = result.forecaster;
  const StoredModel& stored = forecaster.stored;
  const Series& rows = grid.series();
  const int columns = grid.dimension();
  const int d = stored.model->dimension();
  const FlowTracker tracker{stored.model,   grid.dt * fit.thin, stored.scaling,
                            {d, fit.delay}, fit.thin,           columns};
  if (rows.longest_run() < tracker.least_past())
    throw InputError(
        fmt::format("too little data: this model needs a run of {} rows", tracker.least_past()));
  Noise fitted = forecaster.noise;
  if (fitted.outputs() == 0) {
    const Points own = stored.scaling.standardise(fit.network_data);
    fitted = tracker
                 .cleaned(Series::of_equal_runs(own, static_cast<int>(own.size())), nullptr,
                          kRoundsFromGuess, executor)
                 .noise;
  }
  const Series data = tracker.states_of(rows);
  const Shadow shadow = tracker.cleaned(data, &fitted, kRounds, executor);
  // A few rows cannot show their noise.
  const bool shows_noise = static_cast<double>(data.points.size()) * fit.thin > 2 * fit.period;
  if (shows_noise) result.misfit = misfit_of(fitted, shadow.noise, fit.period / fit.thin);
  const Series means = tracker.means_for(rows, {shadow.states, data.runs});
  if (forecaster.shown.empty()) {
    // The first release kept the network alone.
    const int last_whole = d / columns - 1;
    forecaster.shown = Range{last_whole * columns, columns}.indices();
    forecaster.lag = tracker.embedding.span(columns) - last_whole * fit.delay;
    forecaster.process_noise = fitted.process;
    forecaster.readout = Readout::fit(rows, means, fit.thin);
  }
  result.cleaned = cleaned_rows(rows, means, forecaster.readout);
  if (const auto past = fit.last_rows(rows, tracker.least_past()))
    result.launch =
        tracker.launch(rows, {*past}, fit.period, shows_noise ? shadow.noise : fitted, true).at(0);
  return result;
}

}  // namespace nearflow
